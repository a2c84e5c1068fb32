%% What processes and timers cost.
-module(bench_processes).
-export([workloads/0]).
-import(peer_main, [scaled/2]).

-spec workloads() -> [peer_main:workload()].
workloads() -> [{spawn, fun spawn_tree/1}, {timers, fun timers/1}, {idle, fun idle/1}].

-spec spawn_tree(float()) -> peer_main:result().
spawn_tree(Scale) ->
    Leaves = round(math:pow(10, max(1, round(6 + math:log10(Scale))))),
    Root = self(),
    spawn(fun() -> tree(Root, 0, Leaves) end),
    receive Sum -> Sum = Leaves * (Leaves - 1) div 2 end,
    #{ops => (10 * Leaves - 1) div 9}.

-spec tree(pid(), integer(), integer()) -> integer().
tree(Parent, First, 1) -> Parent ! First;
tree(Parent, First, Leaves) ->
    Self = self(),
    Part = Leaves div 10,
    _ = [spawn(fun() -> tree(Self, First + I * Part, Part) end)
         || I <- [0, 1, 2, 3, 4, 5, 6, 7, 8, 9]],
    Parent ! sum(10, 0).

-spec sum(integer(), integer()) -> integer().
sum(0, Sum) -> Sum;
sum(Left, Sum) -> receive N -> sum(Left - 1, Sum + N) end.

-spec timers(float()) -> peer_main:result().
timers(Scale) ->
    Count = scaled(2000000, Scale),
    set_and_cancel(Count),
    #{ops => Count}.

-spec set_and_cancel(integer()) -> ok.
set_and_cancel(0) -> ok;
set_and_cancel(Left) ->
    true = is_integer(erlang:cancel_timer(erlang:send_after(5000, self(), tick))),
    set_and_cancel(Left - 1).

-spec idle(float()) -> peer_main:result().
idle(Scale) ->
    Count = scaled(1000000, Scale),
    Before = resident(),
    spawn_idle(Count),
    await_quiet(),
    true = erlang:system_info(process_count) > Count,
    #{ops => Count, bytes_per_actor => (resident() - Before) / Count}.

-spec spawn_idle(integer()) -> ok.
spawn_idle(0) -> ok;
spawn_idle(Left) -> spawn(fun() -> receive stop -> ok end end), spawn_idle(Left - 1).

-spec await_quiet() -> ok.
await_quiet() ->
    case erlang:statistics(total_run_queue_lengths) of
        0 -> ok;
        _ -> timer:sleep(1), await_quiet()
    end.

-spec resident() -> integer().
resident() ->
    {ok, Status} = file:read_file("/proc/self/status"),
    {match, [KiB]} = re:run(Status, "VmRSS:\\s*(\\d+)", [{capture, all_but_first, list}]),
    1024 * list_to_integer(KiB).
