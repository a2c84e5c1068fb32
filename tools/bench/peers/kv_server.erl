%% The peer of the kv example: a process for each connection, over gen_tcp and a public ETS table.
%% It has get and set alone, which is what the load uses, and no memory limit.
-module(kv_server).
-export([main/1]).

-spec main([string()]) -> no_return().
main([Port]) ->
    items = ets:new(items, [named_table, public, {read_concurrency, true},
                            {write_concurrency, true}]),
    persistent_term:put(space, binary:compile_pattern(<<" ">>)),
    persistent_term:put(newline, binary:compile_pattern(<<"\r\n">>)),
    {ok, Listener} = gen_tcp:listen(list_to_integer(Port),
                                    [binary, {ip, loopback}, {active, false}, {nodelay, true},
                                     {reuseaddr, true}, {backlog, 4096}, {buffer, 16384}]),
    accept(Listener).

-spec accept(gen_tcp:socket()) -> no_return().
accept(Listener) ->
    {ok, Socket} = gen_tcp:accept(Listener),
    Pid = spawn(fun() -> receive go -> activate(Socket, <<>>) end end),
    ok = gen_tcp:controlling_process(Socket, Pid),
    Pid ! go,
    accept(Listener).

%% Credit comes a hundred at a time, which is much cheaper here than {active, once}.
-spec activate(gen_tcp:socket(), binary()) -> ok.
activate(Socket, Input) ->
    _ = inet:setopts(Socket, [{active, 100}]),
    await(Socket, Input).

-spec await(gen_tcp:socket(), binary()) -> ok.
await(Socket, Input) ->
    receive
        {tcp, Socket, Data} when Input =:= <<>> -> serve(Socket, Data, []);
        {tcp, Socket, Data} -> serve(Socket, <<Input/binary, Data/binary>>, []);
        {tcp_passive, Socket} -> activate(Socket, Input);
        _Closed -> ok
    end.

-spec serve(gen_tcp:socket(), binary(), iodata()) -> ok.
serve(Socket, Input, Replies) ->
    case command(binary:split(Input, persistent_term:get(newline))) of
        {Reply, Rest} ->
            serve(Socket, Rest, [Replies, Reply]);
        incomplete ->
            _ = Replies =:= [] orelse gen_tcp:send(Socket, Replies),
            await(Socket, Input)
    end.

-spec command([binary()]) -> {iodata(), binary()} | incomplete.
command([Line, Rest]) ->
    execute(binary:split(Line, persistent_term:get(space), [global, trim_all]), Rest);
command([_Part]) ->
    incomplete.

-spec execute([binary()], binary()) -> {iodata(), binary()} | incomplete.
execute([<<"get">> | Keys], Rest) ->
    Now = os:system_time(second),
    {[[[<<"VALUE ">>, Key, $\s, Flags, $\s, integer_to_binary(byte_size(Value)), <<"\r\n">>,
        Value, <<"\r\n">>]
       || Key <- Keys, {_, Value, Flags, Expires, _Cas} <- ets:lookup(items, Key), Expires > Now],
      <<"END\r\n">>], Rest};
execute([<<"set">>, Key, Flags, Expiry, Bytes], Input) ->
    Size = binary_to_integer(Bytes),
    case Input of
        <<Value:Size/binary, "\r\n", Rest/binary>> ->
            true = ets:insert(items, {binary:copy(Key), binary:copy(Value), binary:copy(Flags),
                                      expires(binary_to_integer(Expiry)),
                                      erlang:unique_integer([positive])}),
            {<<"STORED\r\n">>, Rest};
        _ ->
            incomplete
    end;
execute(_Words, Rest) ->
    {<<"ERROR\r\n">>, Rest}.

-spec expires(integer()) -> integer() | never.
expires(0) -> never;
expires(Seconds) -> os:system_time(second) + Seconds.
