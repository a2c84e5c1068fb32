%% Runs one workload for "make bench". Every module named bench_* beside this one exports
%% workloads/0, a list of {Name, fun(Scale) -> Result}. A result is a map of numbers with at least
%% ops; one that times only a phase of its work gives seconds too. A wrong answer crashes.
-module(peer_main).
-export([main/0, scaled/2]).

-type result() :: #{atom() => number()}.
-type workload() :: {atom(), fun((float()) -> result())}.
-export_type([result/0, workload/0]).

-spec main() -> no_return().
main() ->
    case init:get_plain_arguments() of
        ["--list"] ->
            [io:format("~s~n", [Name]) || {Name, _} <- workloads()];
        [Name, ScaleText, _Threads] ->
            {_, Run} = lists:keyfind(list_to_atom(Name), 1, workloads()),
            Scale = list_to_float(ScaleText),
            %% Memory left by a warm-up would hide what idle measures.
            Name =:= "idle" orelse measure(Run, Scale),
            Fields = [io_lib:format(", \"~s\": ~w", [Key, Value])
                      || {Key, Value} <- maps:to_list(measure(Run, Scale))],
            io:format("{\"name\": \"~s\"~s}~n", [Name, Fields])
    end,
    halt().

-spec scaled(number(), float()) -> pos_integer().
scaled(Count, Scale) -> max(1, round(Count * Scale)).

-spec workloads() -> [workload()].
workloads() ->
    Beams = filelib:wildcard("bench_*.beam", filename:dirname(code:which(?MODULE))),
    lists:append([(list_to_atom(filename:rootname(Beam))):workloads() || Beam <- Beams]).

-spec measure(fun((float()) -> result()), float()) -> result().
measure(Run, Scale) ->
    {_, Monitor} = spawn_monitor(fun() -> exit({done, timer:tc(Run, [Scale])}) end),
    receive
        {'DOWN', Monitor, _, _, Reason} ->
            {done, {Microseconds, Result}} = Reason,
            maps:merge(#{seconds => Microseconds / 1.0e6}, Result)
    end.
