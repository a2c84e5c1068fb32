%% Pipelined messages between two nodes on loopback. Both are started here, because a node that
%% does without epmd needs flags on its command line.
-module(bench_cluster).
-export([workloads/0, receiver/0, sender/1]).
-import(peer_main, [scaled/2]).

-spec workloads() -> [peer_main:workload()].
workloads() -> [{cluster, fun cluster/1}].

-spec cluster(float()) -> peer_main:result().
cluster(Scale) ->
    Count = scaled(2000000, Scale),
    {ok, Socket} = gen_tcp:listen(0, [{ip, loopback}]),
    {ok, Port} = inet:port(Socket),
    ok = gen_tcp:close(Socket),
    {ok, Random} = file:open("/dev/urandom", [read, raw, binary]),
    {ok, <<Secret:128>>} = file:read(Random, 16),
    Shared = io_lib:format("-setcookie c~b -start_epmd false -erl_epmd_port ~b", [Secret, Port]),
    {Receiver, "ready"} = start(Shared, ["-sname", "receiver@localhost"], "receiver()"),
    {_, Microseconds} = start(Shared, ["-sname", "sender@localhost", "-dist_listen", "false"],
                              io_lib:format("sender(~b)", [Count])),
    port_close(Receiver),
    #{ops => Count, seconds => list_to_integer(Microseconds) / 1.0e6}.

-spec start(iodata(), [string()], iodata()) -> {port(), string()}.
start(Shared, Arguments, Call) ->
    Threads = integer_to_list(erlang:system_info(schedulers)),
    Common = ["-noshell", "+S", Threads, "+zdbbl", "32768",
              "-kernel", "inet_dist_use_interface", "{127,0,0,1}",
              %% By default each message is a system call, which is several times slower.
              "dist_nodelay", "false",
              "inet_dist_connect_options", "[{delay_send,true},{sndbuf,1048576},"
              "{high_watermark,1048576},{low_watermark,524288}]",
              "inet_dist_listen_options", "[{recbuf,1048576},{buffer,262144}]",
              "-pa", filename:dirname(code:which(?MODULE)),
              "-eval", lists:flatten(["bench_cluster:", Call, ", halt()."])],
    Node = open_port({spawn_executable, os:find_executable("erl")},
                     [{args, Arguments ++ Common}, {env, [{"ERL_FLAGS", lists:flatten(Shared)}]},
                      {line, 200}, exit_status]),
    receive {Node, Event} -> {data, {eol, Line}} = Event, {Node, Line} end.

-spec receiver() -> eof.
receiver() ->
    register(counter, spawn_opt(fun() -> add(0) end, [{message_queue_data, off_heap}])),
    io:format("ready~n"),
    io:get_line("").

-spec add(integer()) -> no_return().
add(Total) ->
    receive
        {add, N} -> add(Total + N);
        {get, From} -> From ! Total, add(Total)
    end.

-spec sender(pos_integer()) -> ok.
sender(Count) ->
    spawn(fun() -> io:get_line(""), halt(1) end),
    Counter = erpc:call(receiver@localhost, erlang, whereis, [counter]),
    Before = stream(Counter, 0, Count div 4),
    {Microseconds, After} = timer:tc(fun() -> stream(Counter, 0, Count) end),
    After = Before + Count * (Count - 1) div 2,
    io:format("~b~n", [Microseconds]).

-spec stream(pid(), integer(), integer()) -> integer().
stream(Counter, Count, Count) -> Counter ! {get, self()}, receive Total -> Total end;
stream(Counter, N, Count) -> Counter ! {add, N}, stream(Counter, N + 1, Count).
