/* Distribution, against one real Erlang node that all trials share: see peer.escript. */
#include <arpa/inet.h>
#include <fcntl.h>
#include <limits.h>
#include <perch/node.h>
#include <perch/table.h>
#include <signal.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "actor/supervise/workload.h"
#include "starve/scenario.h"

#define PEER T("{peer, erl@localhost}")
#define ERLANG PERCH_ATOM("erl@localhost")

static void start_program(const char *const *argv, int input, int output)
{
	if (fork())
		return;
	prctl(PR_SET_PDEATHSIG, SIGKILL);
	dup2(input, STDIN_FILENO);
	dup2(output, STDOUT_FILENO);
	dup2(open("/dev/null", O_WRONLY), STDERR_FILENO);
	execvp(argv[0], (char *const *)argv);
	_exit(1);
}

static bool is_listening(const struct sockaddr_in *address)
{
	int fd = socket(AF_INET, SOCK_STREAM, 0);
	bool listening = !connect(fd, (const struct sockaddr *)address, sizeof(*address));

	close(fd);
	return listening;
}

bool start_erlang(void)
{
	struct sockaddr_in address = { AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK) };
	int holder = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0), input[2], output[2];
	char port[8], ready;

	if (system("command -v epmd escript >/dev/null"))
		return false;
	/* Bound but not listening, it keeps the number from others and lets epmd have it. */
	SURE(!setsockopt(holder, SOL_SOCKET, SO_REUSEADDR, &(int){ 1 }, sizeof(int)));
	SURE(!bind(holder, (struct sockaddr *)&address, sizeof(address)));
	SURE(!getsockname(holder, (struct sockaddr *)&address, &(socklen_t){ sizeof(address) }));
	snprintf(port, sizeof(port), "%u", ntohs(address.sin_port));
	setenv("ERL_EPMD_PORT", port, 1);
	setenv("ERL_FLAGS",
	       "-start_epmd false -setcookie tasty +S 1 +sbwt none +sbwtdcpu none +sbwtdio none "
	       "-kernel inet_dist_use_interface {127,0,0,1} logger_level none",
	       1);
	start_program((const char *[]){ "epmd", "-address", "127.0.0.1", NULL }, STDIN_FILENO,
		      STDOUT_FILENO);
	while (!is_listening(&address))
		usleep(5000);
	SURE(!pipe2(input, O_CLOEXEC) && !pipe2(output, O_CLOEXEC));
	start_program((const char *[]){ "escript", PERCH_SOURCE_DIR "/tests/starve/peer.escript",
					NULL },
		      input[0], output[1]);
	close(output[1]);
	SURE(read(output[0], &ready, 1) == 1 && ready == '\n');
	return true;
}

/* Each life has a name of its own, so that none waits for the peer to forget another. */
static void become_node(struct perch_actor *self)
{
	char name[64], cookie[PATH_MAX];
	int fd;

	snprintf(name, sizeof(name), "n%lu@localhost", perch_now_ns());
	snprintf(cookie, sizeof(cookie), "%s/cookie", scenario_folder);
	fd = open(cookie, O_WRONLY | O_CREAT, 0600);
	SURE(write(fd, "tasty", 5) == 5 && !close(fd));
	TRY(perch_node_start(self, PERCH_NODE_OPTIONS(.name = name, .cookie_file = cookie,
						      .setup_ms = 600000)));
}

static void watch_remote(struct perch_actor *self)
{
	perch_term pid = CALL(PEER, PERCH_ATOM("spawn")), ref;

	TRY(perch_link(self, pid));
	TRY(perch_unlink(self, pid));
	perch_demonitor(self, NEED(perch_monitor(self, PEER)), true);
	ref = NEED(perch_monitor(self, pid));
	TRY(perch_send_exit(self, pid, T("[reason]")));
	NEED(perch_tuple_at(NEXT_MESSAGE(), 1) == ref);
}

static perch_term pass_on(struct perch_actor *self, perch_term request)
{
	TRY(perch_send(self, perch_kept(self), request));
	return PERCH_OK;
}

PERCH_BEHAVIOUR(go_between, .init = perch_keep, .call = pass_on);

static void play_nodes(struct perch_actor *self)
{
	perch_term large = big_binary(self, 100000), pid;
	char unknown[64];

	become_node(self);
	snprintf(unknown, sizeof(unknown), "unknown%lu@localhost", perch_now_ns());
	NEED(perch_node_ping(self, perch_atom(unknown), FOREVER) == -EHOSTUNREACH);
	TRY(perch_monitor_node(self, ERLANG, true));
	TRY(perch_node_ping(self, ERLANG, FOREVER));
	NEED(perch_list_length(perch_nodes(self)) == 1);
	SURE(perch_equal(large, CALL(PEER, NEED(perch_format(self, "{echo, ~t}", large)))));
	TRY(perch_cast(self, PEER, T("[ignored]")));
	watch_remote(self);

	pid = SPAWN(&echo, PERCH_NIL, 0);
	NEED(CALL(PEER, NEED(perch_format(self, "{use, ~p}", pid))) == PERCH_OK);
	NEED(perch_is_cons(NEXT_MESSAGE()));
	TRY(perch_table_new(self,
			    PERCH_TABLE_OPTIONS(.name = PERCH_ATOM("t"), .flags = PERCH_TABLE_NAMED,
						.access = PERCH_TABLE_PUBLIC),
			    NULL));
	NEED(CALL(PEER, PERCH_ATOM("tables")) == PERCH_OK);
	TRY(module_set_path(PERCH_BUILD_DIR "/modules"));
	NEED(CALL(PEER, PERCH_ATOM("start")) == PERCH_OK);
	TRY(perch_node_start_module(self, perch_node(), PERCH_ATOM("counter"), PERCH_NIL,
				    PERCH_ATOM("second"), FOREVER, NULL));

	NEED(perch_monitor(self, PEER));
	pid = SPAWN(&go_between, perch_self(self), 0);
	NEED(CALL(PEER, NEED(perch_format(self, "{redial, ~p}", pid))) == PERCH_OK);
	TRY(perch_node_disconnect(self, ERLANG));
	NEED(perch_receive_match(self, FOREVER, "{nodedown, _}"));
	NEED(perch_receive_match(self, FOREVER, "redialled"));
	TRY(perch_node_stop(self));
}

static void tidy_nodes(struct perch_actor *self)
{
	perch_node_stop(self);
	workload_stop_all(self, 60000);
}

const struct scenario nodes = { .play = play_nodes, .tidy = tidy_nodes };
