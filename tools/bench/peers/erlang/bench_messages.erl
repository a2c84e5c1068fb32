%% The workloads that pass messages.
-module(bench_messages).
-export([workloads/0]).
-import(peer_main, [scaled/2]).

-define(RING, 1000).
-define(GROUP, 20).
-define(ROUNDS, 500).
-define(SENDERS, 100).
%% The advised setting for a process that many others send to.
-define(BUSY_MAILBOX, [{message_queue_data, off_heap}]).

-spec workloads() -> [peer_main:workload()].
workloads() ->
    [{ring, fun ring/1}, {bigbang, fun bigbang/1}, {hackbench, fun hackbench/1},
     {fanin, fun fanin/1}].

-spec ring(float()) -> peer_main:result().
ring(Scale) ->
    Hops = scaled(5000000, Scale),
    Root = self(),
    First = spawn_link(fun() -> receive Next -> relay(0, Next, Root) end end),
    Add = fun(Index, Next) -> spawn_link(fun() -> relay(Index, Next, Root) end) end,
    First ! lists:foldr(Add, First, lists:seq(1, ?RING - 1)),
    First ! Hops,
    receive Last -> Last = Hops rem ?RING end,
    #{ops => Hops}.

-spec relay(integer(), pid(), pid()) -> integer().
relay(Index, Next, Root) ->
    receive
        0 -> Root ! Index;
        Left -> Next ! Left - 1, relay(Index, Next, Root)
    end.

-spec bigbang(float()) -> peer_main:result().
bigbang(Scale) ->
    Count = max(2, scaled(1000, math:sqrt(Scale))),
    Root = self(),
    Pids = [spawn_opt(fun() -> bang(Root, Count - 1) end, ?BUSY_MAILBOX)
            || _ <- lists:seq(1, Count)],
    [Pid ! {start, Pids} || Pid <- Pids],
    Ops = 2 * Count * (Count - 1),
    Ops = sum(Count, 0),
    #{ops => Ops}.

-spec bang(pid(), integer()) -> integer().
bang(Root, Others) ->
    Self = self(),
    receive {start, Pids} -> ok end,
    Ping = {ping, Self},
    _ = [Pid ! Ping || Pid <- Pids, Pid =/= Self],
    Root ! answer({pong, Self}, Others, Others, 0).

-spec answer(tuple(), integer(), integer(), integer()) -> integer().
answer(_, 0, 0, Seen) -> Seen;
answer(Pong, Pings, Pongs, Seen) ->
    receive
        {ping, From} -> From ! Pong, answer(Pong, Pings - 1, Pongs, Seen + 1);
        {pong, _} -> answer(Pong, Pings, Pongs - 1, Seen + 1)
    end.

-spec hackbench(float()) -> peer_main:result().
hackbench(Scale) ->
    Groups = scaled(50, Scale),
    Root = self(),
    Members = lists:seq(1, ?GROUP),
    [begin
         Listeners = [spawn_opt(fun() -> Root ! listen(?GROUP * ?ROUNDS, 0) end, ?BUSY_MAILBOX)
                      || _ <- Members],
         [spawn(fun() -> write(Listeners, 1) end) || _ <- Members]
     end || _ <- lists:seq(1, Groups)],
    Ops = Groups * ?GROUP * ?GROUP * ?ROUNDS,
    Sum = Ops * (?ROUNDS + 1) div 2,
    Sum = sum(Groups * ?GROUP, 0),
    #{ops => Ops}.

-spec write([pid()], integer()) -> ok.
write(_, N) when N > ?ROUNDS -> ok;
write(Listeners, N) ->
    Message = {self(), N},
    _ = [Listener ! Message || Listener <- Listeners],
    write(Listeners, N + 1).

-spec listen(integer(), integer()) -> integer().
listen(0, Sum) -> Sum;
listen(Left, Sum) -> receive {_, N} -> listen(Left - 1, Sum + N) end.

-spec fanin(float()) -> peer_main:result().
fanin(Scale) ->
    Each = scaled(50000, Scale),
    Root = self(),
    Sink = spawn_opt(fun() -> Root ! sum(?SENDERS * Each, 0) end, ?BUSY_MAILBOX),
    [spawn(fun() -> count_down(Sink, Each) end) || _ <- lists:seq(1, ?SENDERS)],
    receive Sum -> Sum = ?SENDERS * Each * (Each + 1) div 2 end,
    #{ops => ?SENDERS * Each}.

-spec count_down(pid(), integer()) -> ok.
count_down(_, 0) -> ok;
count_down(Sink, N) -> Sink ! N, count_down(Sink, N - 1).

-spec sum(integer(), integer()) -> integer().
sum(0, Sum) -> Sum;
sum(Left, Sum) -> receive N -> sum(Left - 1, Sum + N) end.
