%% The table workloads on ETS. The operations are those of tools/bench/table_mix.h.
-module(bench_tables).
-export([workloads/0]).
-import(peer_main, [scaled/2]).

-define(INSERTS, (1 bsl 20)).
-define(KEYS, (1 bsl 21)).
-define(OPERATIONS, (1 bsl 24)).
-define(NEXT(Seed), (Seed * 48271 rem 2147483647)).

-type type() :: set | ordered_set.
-type shape() :: key | pair.

-spec workloads() -> [peer_main:workload()].
workloads() ->
    Mixes = [{set90, set, 90, key}, {set99, set, 99, key}, {set100, set, 100, key},
             {ordered90, ordered_set, 90, key}, {ordered99, ordered_set, 99, key},
             {ordered100, ordered_set, 100, key},
             {set90_pairs, set, 90, pair}, {ordered90_pairs, ordered_set, 90, pair}],
    [{table_memory, fun memory/1} |
     [{Name, fun(Scale) -> mix(Type, Percent, Shape, Scale) end}
      || {Name, Type, Percent, Shape} <- Mixes]].

%% The fastest for each mix on two cores.
-spec options(type(), integer()) -> list().
options(_, 100) -> [{read_concurrency, true}];
options(set, 90) -> [{write_concurrency, auto}];
options(_, _) -> [{write_concurrency, true}, {decentralized_counters, true}].

-spec row(shape(), integer()) -> tuple().
row(key, Key) -> {Key};
row(pair, Key) -> {Key, Key}.

-spec fill(ets:table(), shape(), integer(), integer()) -> integer().
fill(_, _, 0, Seed) -> Seed;
fill(Table, Shape, Left, Seed) ->
    Next = ?NEXT(Seed),
    ets:insert(Table, row(Shape, Next rem ?KEYS + 1)),
    fill(Table, Shape, Left - 1, Next).

%% As a binary, which the workers share and the collector need not copy.
-spec operations(integer(), integer(), integer(), binary()) -> binary().
operations(0, _, _, Operations) -> Operations;
operations(Left, Percent, Seed, Operations) ->
    ForKey = ?NEXT(Seed),
    ForDice = ?NEXT(ForKey),
    Dice = ForDice rem 200 + 1,
    Action = if Dice =< 2 * Percent -> 0; true -> 1 + Dice rem 2 end,
    operations(Left - 1, Percent, ForDice,
               <<Operations/binary, ((ForKey rem ?KEYS + 1) * 4 + Action):32>>).

-spec work(binary(), ets:table(), shape(), integer()) -> integer().
work(<<>>, _, _, Found) -> Found;
work(<<Operation:32, Rest/binary>>, Table, Shape, Found) ->
    Key = Operation bsr 2,
    case Operation band 3 of
        0 ->
            case ets:lookup(Table, Key) of
                [Row] when element(1, Row) =:= Key -> work(Rest, Table, Shape, Found + 1);
                [] -> work(Rest, Table, Shape, Found)
            end;
        1 -> ets:insert(Table, row(Shape, Key)), work(Rest, Table, Shape, Found);
        2 -> ets:delete(Table, Key), work(Rest, Table, Shape, Found)
    end.

-spec mix(type(), integer(), shape(), float()) -> peer_main:result().
mix(Type, Percent, Shape, Scale) ->
    Table = ets:new(bench, [Type, public | options(Type, Percent)]),
    Count = scaled(?OPERATIONS, Scale),
    Operations = operations(Count, Percent, fill(Table, Shape, ?INSERTS, 1), <<>>),
    Rows = ets:info(Table, size),
    Workers = erlang:system_info(schedulers_online),
    Root = self(),
    Start = fun(I) ->
        First = Count * I div Workers,
        Share = binary:part(Operations, 4 * First, 4 * (Count * (I + 1) div Workers - First)),
        spawn_opt(fun() -> Root ! work(Share, Table, Shape, 0) end, [link, {scheduler, I + 1}])
    end,
    {Microseconds, Found} = timer:tc(fun() ->
        lists:sum([receive N -> N end || _ <- lists:map(Start, lists:seq(0, Workers - 1))])
    end),
    ets:delete(Table),
    #{ops => Count, seconds => Microseconds / 1.0e6,
      checksum => Rows + if Percent =:= 100 -> Found; true -> 0 end}.

%% Without concurrency options, which only add to it.
-spec bytes_per_row(type(), shape(), integer()) -> float().
bytes_per_row(Type, Shape, Inserts) ->
    Table = ets:new(bench, [Type]),
    fill(Table, Shape, Inserts, 1),
    ets:info(Table, memory) * erlang:system_info(wordsize) / ets:info(Table, size).

-spec memory(float()) -> peer_main:result().
memory(Scale) ->
    Inserts = scaled(?INSERTS, Scale),
    #{ops => 4 * Inserts,
      set_key_bytes => bytes_per_row(set, key, Inserts),
      set_pair_bytes => bytes_per_row(set, pair, Inserts),
      ordered_key_bytes => bytes_per_row(ordered_set, key, Inserts),
      ordered_pair_bytes => bytes_per_row(ordered_set, pair, Inserts)}.
