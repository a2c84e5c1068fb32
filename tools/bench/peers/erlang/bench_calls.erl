%% Calls with a monitor and a timeout, written out, which is faster than gen_server.
-module(bench_calls).
-export([workloads/0]).
-import(peer_main, [scaled/2]).

-spec workloads() -> [peer_main:workload()].
workloads() -> [{call, fun calls/1}, {latency, fun latency/1}].

-spec serve() -> no_return().
serve() -> receive {From, Tag, N} -> From ! {Tag, N + 1}, serve() end.

-spec call(pid(), integer()) -> integer().
call(Server, N) ->
    Tag = monitor(process, Server),
    Server ! {self(), Tag, N},
    receive
        {Tag, Reply} -> demonitor(Tag, [flush]), Reply;
        {'DOWN', Tag, _, _, Reason} -> exit(Reason)
    after 5000 -> exit(timeout)
    end.

-spec calls(float()) -> peer_main:result().
calls(Scale) ->
    Count = scaled(1000000, Scale),
    Count = repeat(spawn_link(fun serve/0), Count, 0),
    #{ops => Count}.

-spec repeat(pid(), integer(), integer()) -> integer().
repeat(_, 0, N) -> N;
repeat(Server, Left, N) -> repeat(Server, Left - 1, call(Server, N)).

-spec latency(float()) -> peer_main:result().
latency(Scale) ->
    Count = scaled(500000, Scale),
    Server = spawn_link(fun serve/0),
    Samples = atomics:new(Count, []),
    Peak = paced(Server, Samples, Count, 0),
    Elapsed = paced(Server, Samples, Count, 2 * Peak div Count),
    Sorted = list_to_tuple(lists:sort([atomics:get(Samples, I) || I <- lists:seq(1, Count)])),
    At = fun(Thousandths) -> element(1 + Count * Thousandths div 1000, Sorted) end,
    #{ops => Count, seconds => Elapsed / 1.0e9,
      p50_ns => At(500), p99_ns => At(990), p999_ns => At(999)}.

%% Makes a call every Interval ns, and counts each one's latency from when it was due.
-spec paced(pid(), atomics:atomics_ref(), integer(), integer()) -> integer().
paced(Server, Samples, Count, Interval) ->
    Start = now_ns(),
    paced(Server, Samples, Count, Interval, Start),
    now_ns() - Start.

-spec paced(pid(), atomics:atomics_ref(), integer(), integer(), integer()) -> ok.
paced(_, _, 0, _, _) -> ok;
paced(Server, Samples, Left, Interval, Due) ->
    case now_ns() < Due of
        true ->
            paced(Server, Samples, Left, Interval, Due);
        false ->
            Left = call(Server, Left) - 1,
            atomics:put(Samples, Left, now_ns() - Due),
            paced(Server, Samples, Left - 1, Interval, Due + Interval)
    end.

-spec now_ns() -> integer().
now_ns() -> os:perf_counter(nanosecond).
