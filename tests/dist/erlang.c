/* A node against real Erlang/OTP and a real epmd, both on loopback ports of the test's own. */
#include <perch/port.h>
#include <perch/table.h>

#include "dist/fixture.h"
#include "term/random.h"

#define ERLANG perch_atom("erl@localhost")

FIXTURE(cluster)
{
	struct perch_actor *me;
	perch_term epmd, erl;
	char epmd_port[8];
	bool skipped;
};

static int start_epmd(FIXTURE_DATA(cluster) * self)
{
	const char *argv[] = { "epmd", "-address", "127.0.0.1", "-port", self->epmd_port, NULL };
	char address[32];
	perch_term port;
	int error = perch_program_start(self->me, argv, NULL, &self->epmd);

	snprintf(address, sizeof(address), "127.0.0.1:%s", self->epmd_port);
	for (int waited = 0; !error && waited < PATIENCE_MS; waited += 5, perch_sleep(self->me, 5))
		if (!perch_connect(self->me, address, NULL, PATIENCE_MS, &port))
			return perch_port_close(self->me, port);
	return error ?: -ETIMEDOUT;
}

/* It prints what @code gives, and then lives until its input ends. */
static perch_term start_erl(struct perch_actor *self, const char *name, const char *cookie,
			    const char *code, perch_term *port)
{
	char eval[400];
	/* clang-format off */
	const char *argv[] = {
		"erl", "-noshell", "-sname", name, "-setcookie", cookie, "-start_epmd", "false",
		"+S", "1", "+sbwt", "none", "+sbwtdcpu", "none", "+sbwtdio", "none",
		"-kernel", "inet_dist_use_interface", "{127,0,0,1}", "logger_level", "none",
		"-eval", eval, NULL
	};
	/* clang-format on */
	perch_term line = PERCH_NONE;

	snprintf(eval, sizeof(eval), "io:format(\"~p~n\", [%s]), io:get_line(\"\"), halt().", code);
	if (perch_program_start(self, argv, PERCH_PORT_OPTIONS(.framing = PERCH_FRAME_LINE),
				port) ||
	    perch_port_receive(self, *port, 0, PATIENCE_MS, &line))
		return PERCH_NONE;
	perch_parse(self, perch_binary_data(line), perch_binary_size(line), &line, NULL);
	return line;
}

static int start_node(struct perch_actor *self, const char *name)
{
	return perch_node_start(self,
				PERCH_NODE_OPTIONS(.name = name, .setup_ms = PATIENCE_MS,
						   .cookie_file = cookie_file(COOKIE "\n", 0400)));
}

FIXTURE_SETUP(cluster)
{
	unsigned int port = 0;

	ASSERT_GE(bind_port(1, &port), 0);
	snprintf(self->epmd_port, sizeof(self->epmd_port), "%u", port);
	setenv("ERL_EPMD_PORT", self->epmd_port, 1);
	ASSERT_EQ(0, perch_runtime_start(PERCH_OPTIONS(.schedulers = 2)));
	ASSERT_EQ(0, perch_attach(&self->me));
	perch_trap_exit(self->me, true);
	self->skipped = start_epmd(self) == -ENOENT;
	if (self->skipped)
		SKIP(return, "Erlang is not installed");
	ASSERT_EQ(0, start_node(self->me, "perch@localhost"));
	ASSERT_EQ(PERCH_OK, start_erl(self->me, "erl@localhost", COOKIE, "ok", &self->erl));
	ASSERT_EQ(0, perch_register(self->me, PERCH_ATOM("tester")));
	ASSERT_NE(PERCH_NONE, spawn_target(self->me, "target"));
}

FIXTURE_TEARDOWN(cluster)
{
	EXPECT_EQ(self->skipped ? -ESRCH : 0, perch_node_stop(self->me));
	perch_detach(self->me);
	EXPECT_EQ(0, perch_runtime_stop());
}

/* A call to Erlang's rex, which is a gen_server. */
static perch_term apply(struct perch_actor *self, const char *module, const char *function,
			perch_term arguments)
{
	return ask(self, perch_tuple(self, PERCH_ATOM("rex"), ERLANG),
		   perch_format(self, "{call, ~a, ~a, ~l, user}", perch_atom(module),
				perch_atom(function), arguments));
}

/* Evaluates expressions on the Erlang node, with N bound to this node, Me to @self and X to @x. */
static perch_term eval(struct perch_actor *self, const char *code, perch_term x)
{
	perch_term scanned = apply(self, "erl_scan", "string",
				   perch_list(self, perch_charlist(self, code, strlen(code))));
	perch_term parsed = apply(self, "erl_parse", "parse_exprs",
				  perch_list(self, perch_tuple_at(scanned, 1)));
	perch_term result = apply(self, "erl_eval", "exprs",
				  perch_format(self, "[~t, [{'Me', ~p}, {'N', ~a}, {'X', ~t}]]",
					       perch_tuple_at(parsed, 1), perch_self(self),
					       perch_node(), x));

	return perch_tuple_at(result, 0) == PERCH_ATOM("value") ? perch_tuple_at(result, 1) :
								  result;
}

#define EVAL_WITH(x, code) eval(self->me, code ".", x)
#define EVAL(code) EVAL_WITH(PERCH_NIL, code)
#define AT_ERLANG(name) perch_tuple(self->me, PERCH_ATOM(name), ERLANG)
#define IDLER "spawn(fun() -> receive R -> exit(R) end end)"
#define ECHO "spawn(fun F() -> receive {P, T} -> P ! T, F() end end)"

TEST_F(cluster, handshakes_cookies_and_epmd)
{
	perch_term other;

	EXPECT_TERM("{pong,[],[perch@localhost]}",
		    start_erl(self->me, "good@localhost", COOKIE,
			      "{net_adm:ping(perch@localhost), nodes(), nodes(hidden)}", &other));
	EXPECT_TERM("[good@localhost]", perch_nodes(self->me));
	EXPECT_TERM("pang", start_erl(self->me, "bad@localhost", "stale",
				      "net_adm:ping(perch@localhost)", &other));
	EXPECT_EQ(PERCH_NONE, perch_atom_existing("bad@localhost", strlen("bad@localhost")));
	EXPECT_EQ(-EHOSTUNREACH,
		  perch_node_ping(self->me, perch_atom("bad@localhost"), PATIENCE_MS));
	EXPECT_EQ(-EHOSTUNREACH,
		  perch_node_ping(self->me, perch_atom("none@localhost"), PATIENCE_MS));
	EXPECT_EQ(-EHOSTUNREACH, perch_node_ping(self->me, perch_atom("no host"), PATIENCE_MS));
	EXPECT_EQ(0, perch_node_ping(self->me, ERLANG, PATIENCE_MS));

	EXPECT_EQ(-EALREADY, start_node(self->me, "again@localhost"));
	ASSERT_EQ(0, perch_node_stop(self->me));
	EXPECT_EQ(-EADDRINUSE, start_node(self->me, "erl@localhost"));
	ASSERT_EQ(0, start_node(self->me, "perch@localhost"));
	EXPECT_TERM("pong", EVAL("net_adm:ping(N)"));

	perch_port_close(self->me, self->epmd);
	AWAIT(perch_match(EVAL("net_adm:names(localhost)"), "{error, _}"));
	ASSERT_EQ(0, start_epmd(self));
	AWAIT(EVAL("{ok, L} = net_adm:names(localhost), lists:keymember(\"perch\", 1, L)") ==
	      PERCH_TRUE);
}

TEST_F(cluster, messages_and_calls_from_erlang)
{
	EXPECT_TERM("ok", EVAL("Me ! by_pid, {tester, N} ! by_name, {nobody, N} ! lost, ok"));
	EXPECT_TERM("by_pid", RECEIVE());
	EXPECT_TERM("by_name", RECEIVE());
	EXPECT_TERM("ok", EVAL("gen_server:cast({target, N}, Me)"));
	EXPECT_TERM("was_cast", RECEIVE());
	EXPECT_TERM(
		"{1,2}",
		EVAL_WITH(perch_whereis(PERCH_ATOM("target")),
			  "{gen_server:call({target, N}, 1), gen_server:call(X, 2, infinity)}"));
	EXPECT_TERM("{reply,later}",
		    EVAL("R = gen_server:send_request({target, N}, defer),"
			 "{target, N} ! {answer, later}, gen_server:wait_response(R, 30000)"));
	EXPECT_TERM("{timeout,[]}",
		    EVAL("{'EXIT', {R, _}} = catch gen_server:call({target, N}, defer, 10),"
			 "{target, N} ! {answer, late}, sync = gen_server:call({target, N}, sync),"
			 "{R, element(2, process_info(self(), messages))}"));
	EXPECT_TERM(
		"[no_reply,noproc,bye,noproc]",
		EVAL("[element(1, element(2, catch gen_server:call({To, N}, R, 30000))) || {To, R} <-"
		     "[{target, silence}, {nobody, x}, {target, {exit, bye}}, {target, x}]]"));
	EXPECT_TERM(
		"mailbox_full",
		EVAL_WITH(
			spawn_target(self->me, NULL),
			"gen_server:call(X, limit), gen_server:send_request(X, block), X ! 1, X ! 2,"
			"(fun F() -> case catch gen_server:call(X, x, 50) of"
			"{'EXIT', {timeout, _}} -> F(); {'EXIT', {R, _}} -> R end end)()"));
	EXPECT_TERM("traced", EVAL("seq_trace:set_token(label, 1), {target, N} ! x, Me ! traced,"
				   "seq_trace:set_token([]), traced"));
	EXPECT_TERM("traced", RECEIVE());
}

TEST_F(cluster, messages_and_calls_to_erlang)
{
	perch_term echo = EVAL("register(echo, " ECHO "), whereis(echo)"),
		   me = perch_self(self->me), reply;

	ASSERT_EQ(0, perch_send(self->me, echo, perch_tuple(self->me, me, PERCH_SMALL(1))));
	ASSERT_EQ(0, perch_send(self->me, AT_ERLANG("echo"),
				perch_tuple(self->me, me, PERCH_SMALL(2))));
	EXPECT_TERM("1", RECEIVE());
	EXPECT_TERM("2", RECEIVE());
	ASSERT_EQ(0,
		  perch_cast(self->me, AT_ERLANG("rex"),
			     perch_format(self->me, "{cast, erlang, send, [~p, cast], user}", me)));
	EXPECT_TERM("cast", RECEIVE());

	EXPECT_EQ(-ESRCH, perch_call(self->me, AT_ERLANG("nobody"), PERCH_OK, PATIENCE_MS, &reply));
	EXPECT_TERM("noproc", reply);
	EXPECT_EQ(-ESRCH,
		  perch_call(self->me, EVAL("spawn(fun() -> receive _ -> exit(bye) end end)"),
			     PERCH_OK, PATIENCE_MS, &reply));
	EXPECT_TERM("bye", reply);

	echo = EVAL("spawn(fun() -> receive go -> ok end,"
		    "receive {'$gen_call', F, _} -> gen_server:reply(F, late) end,"
		    "Me ! process_info(self(), monitored_by) end)");
	EXPECT_EQ(-ETIMEDOUT, perch_call(self->me, echo, PERCH_OK, 10, NULL));
	perch_send(self->me, echo, PERCH_ATOM("go"));
	EXPECT_TERM("{monitored_by,[]}", RECEIVE());

	echo = EVAL(
		"spawn(fun() -> receive M -> {target, N} ! M, receive never -> ok end end end)");
	EXPECT_TERM("passed_on", ask(self->me, echo, PERCH_ATOM("passed_on")));
}

TEST_F(cluster, links_monitors_and_exits_from_erlang)
{
#define WITH_TARGET(code) \
	EVAL_WITH(spawn_target(self->me, NULL), "process_flag(trap_exit, true), " code)
	EXPECT_TERM("bye", WITH_TARGET("link(X), catch gen_server:call(X, {exit, bye}),"
				       "receive {'EXIT', X, R} -> R end"));
	EXPECT_TERM(
		"{killed,noproc,noproc}",
		WITH_TARGET(
			"M = monitor(process, X), exit(X, kill), A = receive {'DOWN', M, process, X, R} -> R end,"
			"link(X), monitor(process, X),"
			"{A, receive {'EXIT', X, B} -> B end, receive {'DOWN', _, _, X, C} -> C end}"));
	EXPECT_TERM("crash",
		    WITH_TARGET("monitor(process, X), spawn(fun() -> link(X), exit(crash) end),"
				"receive {'DOWN', _, _, X, R} -> R end"));
	EXPECT_TERM("alive",
		    WITH_TARGET(
			    "{_, M} = spawn_monitor(fun() -> link(X), unlink(X), exit(crash) end),"
			    "receive {'DOWN', M, _, _, _} -> gen_server:call(X, alive) end"));
	EXPECT_TERM(
		"{{target,perch@localhost},bye,[]}",
		EVAL("demonitor(monitor(process, {target, N})), M = monitor(process, {target, N}),"
		     "catch gen_server:call({target, N}, {exit, bye}),"
		     "receive {'DOWN', M, _, T, R} -> {T, R, element(2, process_info(self(), messages))} end"));
	EXPECT_TERM("true", EVAL("exit(Me, why)"));
	EXPECT_TRUE(perch_match(RECEIVE(), "{'EXIT', _, why}"));
}

TEST_F(cluster, links_monitors_and_exits_to_erlang)
{
	perch_term pid = EVAL("register(idler, " IDLER "), whereis(idler)"), from = PERCH_NONE;
	perch_term by_name = perch_monitor(self->me, AT_ERLANG("idler")),
		   ref = perch_monitor(self->me, pid);

	EXPECT_TRUE(perch_demonitor(self->me, perch_monitor(self->me, pid), false));
	ASSERT_EQ(0, perch_link(self->me, pid));
	EXPECT_TERM("{1,2}",
		    EVAL_WITH(pid, "[{_, L}, {_, M}] = process_info(X, [links, monitored_by]),"
				   "{length(L), length(M)}"));
	perch_send(self->me, pid, PERCH_ATOM("bye"));
	EXPECT_TERM("bye", await_down(self->me, ref));
	EXPECT_TERM("bye", await_down(self->me, by_name));
	EXPECT_TRUE(perch_match(RECEIVE(), "{'EXIT', ~p, bye}", &from) && perch_equal(from, pid));
	ASSERT_EQ(0, perch_link(self->me, pid));
	EXPECT_TRUE(perch_match(RECEIVE(), "{'EXIT', _, noproc}"));
	EXPECT_TERM("noproc", await_down(self->me, perch_monitor(self->me, AT_ERLANG("idler"))));

	pid = EVAL(IDLER);
	ref = perch_monitor(self->me, pid);
	perch_link(self->me, pid);
	perch_unlink(self->me, pid);
	EXPECT_TERM("{links,[]}", EVAL_WITH(pid, "process_info(X, links)"));
	perch_kill(self->me, pid);
	EXPECT_TERM("killed", await_down(self->me, ref));
	EXPECT_EQ(PERCH_NONE, perch_receive(self->me, 0));
}

TEST_F(cluster, a_lost_connection_gives_noconnection_and_the_next_use_reconnects)
{
	perch_term linked = spawn_target(self->me, NULL), watch = perch_monitor(self->me, linked);
	perch_term pid = EVAL_WITH(
		linked, "spawn(fun() -> process_flag(trap_exit, true), link(X), Me ! linked,"
			"receive {'EXIT', X, R} -> receive P when is_pid(P) -> P ! R end end end)");
	perch_term ref = perch_monitor(self->me, pid), reason;

	EXPECT_TERM("linked", RECEIVE());
	ASSERT_EQ(0, perch_monitor_node(self->me, ERLANG, true));
	ASSERT_EQ(0, perch_node_disconnect(self->me, ERLANG));
	EXPECT_TERM("noconnection", await_down(self->me, ref));
	EXPECT_TERM("noconnection", await_down(self->me, watch));
	EXPECT_TERM("{nodedown,erl@localhost}", RECEIVE());
	perch_send(self->me, pid, perch_self(self->me));
	EXPECT_TERM("noconnection", RECEIVE());

	perch_link(self->me, EVAL(IDLER));
	perch_monitor_node(self->me, ERLANG, true);
	perch_monitor_node(self->me, ERLANG, false);
	EXPECT_EQ(-ESRCH, perch_call(self->me, AT_ERLANG("rex"),
				     perch_format(self->me, "{call, erlang, halt, [], user}"),
				     PATIENCE_MS, &reason));
	EXPECT_TERM("noconnection", reason);
	EXPECT_TRUE(perch_match(RECEIVE(), "{'EXIT', _, noconnection}"));
	EXPECT_EQ(PERCH_NONE, perch_receive(self->me, 0));
}

TEST_F(cluster, ets_by_rpc_agrees_with_erlang)
{
	struct perch_table_options options = { .size = sizeof(options),
					       .type = PERCH_TABLE_ORDERED_SET,
					       .flags = PERCH_TABLE_NAMED,
					       .name = PERCH_ATOM("guarded") };

	ASSERT_EQ(0, perch_table_new(self->me, &options, NULL));
	options.access = PERCH_TABLE_PUBLIC;
	options.name = PERCH_ATOM("t");
	ASSERT_EQ(0, perch_table_new(self->me, &options, NULL));
	EXPECT_TERM(
		"[]",
		EVAL("ets:new(t, [ordered_set, public, named_table]), All = [{'_', [], ['$_']}],"
		     "Run = fun(Node, F, A) -> try erpc:call(Node, ets, F, [t | A])"
		     "  catch error:{exception, R, _} -> {error, R} end end,"
		     "[{F, A, Ours, Theirs} || [F | A] <- [[first], [insert, [{1, 1}, {2, b}, {3, c}, {4, d}, {5, e}]],"
		     "[insert, bad], [insert_new, {1, x}], [lookup, 1.0], [lookup, 9], [member, 2], [member, 9],"
		     "[lookup_element, 2, 2], [lookup_element, 9, 2], [update_counter, 1, 5], [update_counter, 2, 1],"
		     "[update_counter, 7, {2, 1}, {7, 0}], [update_element, 2, {2, z}], [update_element, 9, {2, z}],"
		     "[first], [last], [next, 1], [prev, 1], [match, {'$1', z}], [match_object, {'_', c}],"
		     "[select, All], [select_reverse, All], [select, bad], [select_count, [{'_', [], [true]}]],"
		     "[select_replace, [{{3, '_'}, [], [{{3, r}}]}]], [take, 3], [delete, 9], [delete_object, {4, d}],"
		     "[select_delete, [{{5, '_'}, [], [true]}]], [match_delete, {7, '_'}], [tab2list], [info, size],"
		     "[info, type], [info, keypos], [info, bad], [delete_all_objects], [select, All, 1], [no_such]],"
		     "Ours <- [Run(N, F, A)], Theirs <- [Run(node(), F, A)], Ours =/= Theirs]"));
	EXPECT_TERM("{[1,2],[3],'$end_of_table',[t]}",
		    EVAL("true = rpc:call(N, ets, insert, [t, [{1}, {2}, {3}]]),"
			 "{A, C} = rpc:call(N, ets, select, [t, [{{'$1'}, [], ['$1']}], 2]),"
			 "{B, D} = rpc:call(N, ets, select, [C]),"
			 "{A, B, rpc:call(N, ets, select, [D]), rpc:call(N, ets, all, [])}"));
	EXPECT_TERM("{badrpc,{'EXIT',{badarg,[{ets,lookup,[guarded,1],[]}]}}}",
		    EVAL("rpc:call(N, ets, lookup, [guarded, 1])"));
	EXPECT_TERM("{badrpc,{'EXIT',{undef,[{os,getpid,[],[]}]}}}",
		    EVAL("rpc:call(N, os, getpid, [])"));
	EXPECT_TERM("undef",
		    EVAL("process_flag(trap_exit, true), P = spawn_link(N, fun() -> ok end),"
			 "receive {'EXIT', P, {R, _}} -> R end"));
	EXPECT_TERM("ok", EVAL("erpc:cast(N, ets, insert, [t, {cast}])"));
	AWAIT(!perch_table_member(self->me, PERCH_ATOM("t"), PERCH_ATOM("cast")));
}

TEST_F(cluster, terms_come_back_exactly_and_in_order)
{
	struct term_random sent = { 1, RANDOM_REMOTE | RANDOM_LOCAL | RANDOM_FUNS },
			   expected = sent;
	perch_term echo = EVAL(ECHO), me = perch_self(self->me), large;
	unsigned char *bytes;

	for (int i = 0; i < 5000; i++)
		ASSERT_EQ(0, perch_send(self->me, echo,
					perch_tuple(self->me, me,
						    random_term(&sent, &self->me->heap, 60))));
	for (int i = 0; i < 5000; i++) {
		perch_term term = random_term(&expected, &self->me->heap, 60);

		ASSERT_TRUE(perch_equal(term, RECEIVE())) TH_LOG("%s", PERCH_SHOW(term));
	}
	large = perch_binary_new(self->me, 50000000, (void **)&bytes);
	for (size_t i = 0; i < 50000000; i += 4096)
		memset(bytes + i, (int)random_word(&sent),
		       50000000 - i < 4096 ? 50000000 - i : 4096);
	ASSERT_EQ(0, perch_send(self->me, echo, perch_tuple(self->me, me, large)));
	EXPECT_TRUE(perch_equal(large, RECEIVE()));

	EXPECT_TERM(
		"{true,42}",
		EVAL("K = 41, T = {fun(A) -> A + K end, fun lists:map/2, hd(erlang:ports()), alias(),"
		     "self(), make_ref(), 1 bsl 100000, maps:from_keys(lists:seq(1, 1000), <<1:1>>)},"
		     "U = gen_server:call({target, N}, T), {T =:= U, (element(1, U))(1)}"));
}

TEST_HARNESS_MAIN
