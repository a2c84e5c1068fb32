%% The Erlang node of the scenario "nodes". Its server answers each call from a process of its own.
-mode(compile).

main(_) ->
    {ok, _} = net_kernel:start([erl@localhost, shortnames]),
    erlang:set_cookie(node(), tasty),
    register(peer, spawn(fun serve/0)),
    io:format("~n"),
    io:get_line("").

serve() ->
    receive
        {'$gen_call', {Pid, _} = From, Request} ->
            spawn(fun() -> gen_server:reply(From, catch answer(Request, Pid, node(Pid))) end);
        _ -> ok
    end,
    serve().

answer({echo, Term}, _, _) -> Term;
answer(spawn, Pid, _) ->
    spawn(fun() -> Ref = monitor(process, Pid), receive {'DOWN', Ref, _, _, _} -> ok end end);
answer({use, Echo}, Pid, _) ->
    process_flag(trap_exit, true),
    link(Echo), unlink(Echo), link(Echo),
    demonitor(monitor(process, Echo)),
    Ref = monitor(process, Echo),
    [a] = gen_server:call(Echo, {later, [a]}, infinity),
    gen_server:cast(Echo, {Pid, [cast]}),
    Echo ! {self(), [b]},
    receive [b] -> ok; {'EXIT', Echo, Why} -> exit(Why) end,
    unlink(Echo), demonitor(Ref, [flush]),
    {'EXIT', {noproc, _}} = catch gen_server:call({nobody, node(Echo)}, a, infinity),
    ok;
answer(tables, _, Node) ->
    Ets = fun(Function, Arguments) -> erpc:call(Node, ets, Function, [t | Arguments]) end,
    true = Ets(insert, [{k, [1]}]),
    [{k, [1]}] = Ets(lookup, [k]),
    [{k, [1]}] = Ets(tab2list, []),
    {[[[1]]], _} = Ets(match, [{k, '$1'}, 1]),
    [_ | _] = Ets(info, []),
    [t] = erpc:call(Node, ets, all, []),
    {'EXIT', _} = catch Ets(no_such_function, []),
    ok;
answer(start, _, Node) ->
    {ok, _} = gen_server:call({perch_node, Node}, {start, counter, 1}, infinity),
    ok;
%% Once the connection has ended, it makes a new one and calls Pid over that.
answer({redial, Pid}, _, Node) ->
    true = is_registered(Node),
    Asker = self(),
    spawn(fun() ->
        monitor_node(Node, true),
        Asker ! watching,
        receive {nodedown, _} -> redial(Pid, Node) end
    end),
    receive watching -> ok end.

redial(Pid, Node) ->
    case catch gen_server:call(Pid, redialled, infinity) of
        {'EXIT', {Why, _}} when Why =/= noproc -> is_registered(Node) andalso redial(Pid, Node);
        _ -> ok
    end.

is_registered(Node) ->
    {ok, Names} = erl_epmd:names(localhost),
    lists:keymember(hd(string:split(atom_to_list(Node), "@")), 1, Names).
