#!/usr/bin/env escript
%% Reads [{A, B, TextOfA}] from a file, and replaces it with what Erlang makes of each.
-mode(compile).

-spec main([string()]) -> ok.
main([File]) ->
    {ok, Input} = file:read_file(File),
    Verdicts = [judge(A, B, Text) || {A, B, Text} <- binary_to_term(Input)],
    Small = hd(Verdicts),
    Funs = [fun() -> File end, fun main/1, fun(X) -> {X, 1 bsl 70, Small} end],
    Native = [{T, encode(T)} || T <- [Funs, self(), make_ref(), hd(erlang:ports())]],
    ok = file:write_file(File, term_to_binary({Verdicts, Native})).

-spec judge(term(), term(), binary()) -> tuple().
judge(A, B, Text) ->
    Order = if A < B -> -1; A == B -> 0; true -> 1 end,
    Sum = try A + B catch error:badarith -> none end,
    {A, Order, A =:= B, Sum, encode(A), parse(Text), print("~w", A), print("~tp", A)}.

-spec encode(term()) -> binary().
encode(Term) -> term_to_binary(Term, [{minor_version, 2}]).

-spec print(string(), term()) -> binary().
print(Format, Term) -> unicode:characters_to_binary(io_lib:format(Format, [Term])).

-spec parse(binary()) -> {ok, term()} | {error, term()}.
parse(Text) ->
    {ok, Tokens, _} = erl_scan:string(unicode:characters_to_list(Text) ++ " ."),
    erl_parse:parse_term(Tokens).
