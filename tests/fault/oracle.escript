#!/usr/bin/env escript
%%! +S 1 +sbwt none
%% Runs the scenarios of a file, and seeded random ones, on Erlang/OTP. For each it prints
%% {Name, [{Step, {Lifecycle, Seen, Deaths}}]}: the starts and terminations in their order, and
%% sorted, what the survivors saw and who died of what.
-module(oracle).
-mode(compile).
-export([main/1, init/1, handle_call/3, handle_cast/2, handle_info/2, terminate/2, start/2]).

-spec main([string()]) -> ok.
main([File, Count]) ->
    logger:set_primary_config(level, none),
    rand:seed(exsss, 1),
    ets:new(slow, [public, named_table]),
    {ok, Scenarios} = file:consult(File),
    Random = [{random, random_steps()} || _ <- lists:seq(1, list_to_integer(Count))],
    [io:format("~w~n", [{Name, run(Steps)}]) || {Name, Steps} <- Scenarios ++ Random],
    ok.

pick(List) -> lists:nth(rand:uniform(length(List)), List).

random_steps() ->
    Names = [a, b, c, d, e],
    Action = fun(Other, Reason) ->
                     pick([trap, trap, untrap, {link, Other}, {link, Other}, {link, Other},
                           {link, Other}, {unlink, Other}, {monitor, Other}, {monitor, Other},
                           {monitor_name, Other}, demonitor, {exit, Other, Reason},
                           {stop, Reason}])
             end,
    [{spawn, Name} || Name <- Names] ++
        [{pick(Names), Action(pick(Names), pick([normal, kill, oops]))} || _ <- lists:seq(1, 30)].

run(Steps) ->
    ets:new(events, [ordered_set, public, named_table]),
    ets:new(actors, [bag, public, named_table]),
    Results = [{Step, step(Step)} || Step <- Steps, possible(Step)],
    [exit(Pid, kill) || {_, Pid} <- ets:tab2list(actors)],
    settle(),
    deaths(),
    ets:delete(events),
    ets:delete(actors),
    Results.

%% Erlang raises an error, and sends no signal, for a local link to the dead without trapping.
possible({spawn, _}) -> true;
possible({Name, {link, Other}}) ->
    whereis(Name) =/= undefined andalso
        (whereis(Other) =/= undefined orelse
         process_info(whereis(Name), trap_exit) =:= {trap_exit, true});
possible({Name, _}) -> whereis(Name) =/= undefined.

step(Step) ->
    case Step of
        {spawn, Name} -> unlink(element(2, start(Name, plain)));
        {Name, Action} -> catch gen_server:call(Name, Action, infinity)
    end,
    settle(),
    Deaths = lists:sort(deaths()),
    Events = [Event || {_, Event} <- ets:tab2list(events)],
    ets:delete_all_objects(events),
    [put(Pid, monitor(process, Pid))
     || {_, Pid} <- ets:tab2list(actors), is_process_alive(Pid), get(Pid) =:= undefined],
    {[Event || Event <- Events, element(2, Event) =/= saw],
     lists:sort([Event || {Who, saw, _} = Event <- Events, not lists:keymember(Who, 1, Deaths)]),
     Deaths}.

%% With one scheduler, nothing more can happen once nothing is runnable and no deadline runs.
settle() ->
    erlang:yield(),
    Switches = statistics(context_switches),
    Busy = [Name || {_, {Name, terminated, _}} <- ets:tab2list(events),
                    whereis(Name) =:= pid_of(Name), ets:member(slow, whereis(Name))],
    case {Busy, statistics(run_queue), statistics(context_switches)} of
        {[], 0, Switches} -> ok;
        {[], _, _} -> settle();
        _ -> timer:sleep(5), settle()
    end.

deaths() ->
    receive {'DOWN', _, process, Pid, Reason} -> [{name_of(Pid), Reason} | deaths()]
    after 0 -> []
    end.

note(Event) -> ets:insert(events, {erlang:unique_integer([monotonic]), Event}).
name_of(Pid) when is_pid(Pid) -> hd(hd(ets:match(actors, {'$1', Pid})));
name_of({Name, _Node}) -> {name, Name}.
pid_of(Name) -> element(2, lists:last(ets:lookup(actors, Name))).

start(Name, {Strategy, _, Children} = Tree) ->
    {ok, Pid} = supervisor:start_link({local, Name}, ?MODULE, {Name, Tree}),
    [supervisor:start_child(Pid, [Child, Kind])
     || Strategy =:= dynamic, {Child, _, Kind} <- Children],
    {ok, Pid};
start(Name, Kind) ->
    gen_server:start_link({local, Name}, ?MODULE, {Name, Kind}, []).

spec({Name, Restart, Kind}) ->
    #{id => Name, start => {?MODULE, start, [Name, Kind]}, restart => Restart,
      shutdown => case Kind of slow -> 50; _ -> infinity end}.

init({Name, Kind}) ->
    ets:insert(actors, {Name, self()}),
    note({Name, started}),
    case {Kind, length(ets:lookup(actors, Name))} of
        {{dynamic, Intensity, [First | _]}, _} ->
            {ok, {{simple_one_for_one, Intensity, 3600},
                  [(spec(First))#{start => {?MODULE, start, []}}]}};
        {{Strategy, Intensity, Children}, _} ->
            {ok, {{Strategy, Intensity, 3600}, [spec(Child) || Child <- Children]}};
        {flaky, 2} ->
            {stop, flaky};
        _ ->
            process_flag(trap_exit, Kind =/= plain),
            {ok, {Name, Kind}}
    end.

handle_call({stop, Reason}, _, State) -> {stop, Reason, State};
handle_call(Action, _, {Name, _} = State) -> act(Name, Action), {reply, ok, State}.

act(_, trap) -> process_flag(trap_exit, true);
act(_, untrap) -> process_flag(trap_exit, false);
act(_, {link, Other}) -> link(pid_of(Other));
act(_, {unlink, Other}) -> unlink(pid_of(Other));
act(_, {exit, Other, Reason}) -> exit(pid_of(Other), Reason);
act(_, {monitor, Other}) -> put(ref, monitor(process, pid_of(Other)));
act(_, {monitor_name, Other}) -> put(ref, monitor(process, Other));
act(Name, demonitor) ->
    note({Name, saw, get(ref) =/= undefined andalso demonitor(get(ref), [info])});
act(Name, {call, Other, Action}) ->
    {'EXIT', {Reason, _}} = (catch gen_server:call(pid_of(Other), Action)),
    note({Name, saw, {call_failed, Reason}});
act(_, {spawn_link, Other}) -> start(Other, plain);
act(_, {supervise, Name, Tree}) -> start(Name, Tree);
act(_, {add, Supervisor, Child}) -> supervisor:start_child(Supervisor, spec(Child));
act(_, {remove, Supervisor, Child}) ->
    supervisor:terminate_child(Supervisor, Child),
    supervisor:delete_child(Supervisor, Child).

handle_cast(_, State) -> {noreply, State}.

handle_info({'EXIT', Pid, Reason}, {Name, _} = State) ->
    note({Name, saw, {exit, name_of(Pid), Reason}}),
    {noreply, State};
handle_info({'DOWN', _, process, Target, Reason}, {Name, _} = State) ->
    note({Name, saw, {down, name_of(Target), Reason}}),
    {noreply, State}.

terminate(Reason, {Name, Kind}) ->
    note({Name, terminated, Reason}),
    Kind =:= slow andalso ets:insert(slow, {self()}) andalso timer:sleep(infinity).
