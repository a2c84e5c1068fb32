#!/usr/bin/env escript
%% Reads [{Options, [{Function, Arguments}]}] from a file, runs each script on a new ETS table, and
%% replaces the file with the lists of results.
-mode(compile).

-spec main([string()]) -> ok.
main([File]) ->
    {ok, Input} = file:read_file(File),
    Results = [run(Options, Steps) || {Options, Steps} <- binary_to_term(Input)],
    ok = file:write_file(File, term_to_binary(Results)).

-spec run(list(), [{atom(), list()}]) -> list().
run(Options, Steps) ->
    Table = ets:new(oracle, Options),
    [try step(Function, Table, Arguments) catch error:badarg -> badarg end
     || {Function, Arguments} <- Steps].

-spec step(atom(), ets:table(), list()) -> term().
step(size, Table, []) -> ets:info(Table, size);
step(keys, Table, []) -> keys(Table, ets:first(Table));
step(foldl, Table, []) -> ets:foldl(fun(Row, Rows) -> [Row | Rows] end, [], Table);
step(foldr, Table, []) -> ets:foldr(fun(Row, Rows) -> [Row | Rows] end, [], Table);
step(parts, Table, [Spec, Limit, 0]) -> parts(ets:select(Table, Spec, Limit));
step(parts, Table, [Spec, Limit, 1]) -> parts(ets:select_reverse(Table, Spec, Limit));
step(Insert, Table, [Rows]) when (Insert =:= insert orelse Insert =:= insert_new), is_list(Rows) ->
    erlang:yield(),
    Reverses = ets:info(Table, type) =:= bag andalso bags_reverse_lists(),
    ets:Insert(Table, if Reverses -> lists:reverse(Rows); true -> Rows end);
step(Function, Table, Arguments) -> apply(ets, Function, [Table | Arguments]).

%% OTP 25 puts a list into a bag from its tail; into other types, only if its time slice runs out.
-spec bags_reverse_lists() -> boolean().
bags_reverse_lists() ->
    Bag = ets:new(probe, [bag]),
    ets:insert(Bag, [{key, 1}, {key, 2}]),
    [{key, First}, _] = ets:lookup(Bag, key),
    ets:delete(Bag),
    First =:= 2.

-spec keys(ets:table(), term()) -> list().
keys(_, '$end_of_table') -> [];
keys(Table, Key) -> [Key | keys(Table, ets:next(Table, Key))].

-spec parts(term()) -> list().
parts('$end_of_table') -> [];
parts({Results, Continuation}) -> Results ++ parts(ets:select(Continuation)).
