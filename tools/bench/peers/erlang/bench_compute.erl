%% The workloads that compute rather than talk.
-module(bench_compute).
-export([workloads/0]).
-import(peer_main, [scaled/2]).

-define(IMAGES, 600).
-define(LENGTH, 100000).

-spec workloads() -> [peer_main:workload()].
workloads() -> [{mandelbrot, fun mandelbrot/1}, {random, fun random/1}].

-spec in_parallel(integer(), fun((integer()) -> T), list()) -> [T].
in_parallel(Count, Work, Options) ->
    Root = self(),
    Pids = [spawn_opt(fun() -> Root ! Work(I) end, Options) || I <- lists:seq(1, Count)],
    [receive Result -> Result end || _ <- Pids].

-spec mandelbrot(float()) -> peer_main:result().
mandelbrot(Scale) ->
    Side = scaled(100, math:sqrt(Scale)),
    Start = erlang:monotonic_time(),
    Work = fun(_) -> Inside = pixels(Side * Side, Side, 0), {Inside, erlang:monotonic_time()} end,
    {Counts, Ends} = lists:unzip(in_parallel(?IMAGES, Work, [{min_heap_size, 4096}])),
    #{ops => ?IMAGES * Side * Side, checksum => lists:sum(Counts),
      finish_spread => (lists:max(Ends) - lists:min(Ends)) / (lists:max(Ends) - Start)}.

-spec pixels(integer(), integer(), integer()) -> integer().
pixels(0, _, Inside) -> Inside;
pixels(Left, Side, Inside) ->
    X = 2.0 * ((Left - 1) rem Side) / Side - 1.5,
    Y = 2.0 * ((Left - 1) div Side) / Side - 1.0,
    pixels(Left - 1, Side, Inside + inside(255, 0.0, 0.0, X, Y)).

%% The type tests, and doing no arithmetic in a guard, keep the work in floating-point registers.
-spec inside(integer(), float(), float(), float(), float()) -> 0 | 1.
inside(0, _, _, _, _) -> 1;
inside(Left, Re, Im, X, Y) when is_float(Re), is_float(Im), is_float(X), is_float(Y) ->
    ReRe = Re * Re,
    ImIm = Im * Im,
    Norm = ReRe + ImIm,
    if
        Norm > 4.0 -> 0;
        true -> inside(Left - 1, ReRe - ImIm + X, 2.0 * Re * Im + Y, X, Y)
    end.

-spec random(float()) -> peer_main:result().
random(Scale) ->
    Count = scaled(180, Scale),
    Medians = in_parallel(Count, fun median/1, [{min_heap_size, 4 * ?LENGTH}]),
    #{ops => Count * ?LENGTH, checksum => lists:sum(Medians)}.

-spec median(integer()) -> integer().
median(Seed) ->
    {_, [Median | _]} = lists:split(?LENGTH div 2, lists:sort(numbers(?LENGTH, Seed, []))),
    Median.

-spec numbers(integer(), integer(), [integer()]) -> [integer()].
numbers(0, _, List) -> List;
numbers(Left, Seed, List) ->
    Next = Seed * 48271 rem 2147483647,
    numbers(Left - 1, Next, [Next | List]).
