package command

type group struct {
	name  string
	specs []Spec
}

func row(name string, arity int, traits Trait, keys Keys, run func(*Job, [][]byte) error, syntax, summary string) Spec {
	return Spec{Name: name, Arity: arity, Traits: traits, Keys: keys, run: run, Syntax: syntax, Summary: summary}
}

func table() []group {
	var (
		none  = Keys{}
		one   = Keys{1, 1, 1}
		two   = Keys{1, 2, 1}
		all   = Keys{1, -1, 1}
		pairs = Keys{1, -1, 2}
	)
	const (
		expiry   = "EX s | PX ms | EXAT unix-s | PXAT unix-ms"
		relation = " [NX | XX | GT | LT]"
		matching = "cursor [MATCH pattern] [COUNT n]"
		sameKey  = "Refused with CROSSSLOT unless all keys are the same"
	)
	return []group{
		{"string", []Spec{
			row("get", 2, 0, one, get, "key", "Returns the string"),
			row("set", -3, Writes, one, set, "key value [NX | XX | IFEQ old | IFNE old] [GET] ["+expiry+" | KEEPTTL]", "Stores a string; with IFEQ, a compare-and-swap"),
			row("setnx", 3, Writes, one, setNX, "key value", "Stores a string if the key is absent"),
			row("setex", 4, Writes, one, setExpiring("setex", seconds), "key s value", "Stores a string that expires"),
			row("psetex", 4, Writes, one, setExpiring("psetex", millis), "key ms value", "Stores a string that expires"),
			row("getset", 3, Writes, one, getSet, "key value", "Stores a string and returns the old one"),
			row("getdel", 2, Writes, one, getDel, "key", "Returns the string and deletes it"),
			row("getex", -2, Writes, one, getEx, "key ["+expiry+" | PERSIST]", "Returns the string and changes its expiry"),
			row("delex", -2, Writes, one, delEx, "key [IFEQ value | IFNE value]", "Deletes the key if the condition holds"),
			row("delifeq", 3, Writes, one, delIfEq, "key value", "Deletes the key if it has this value"),
			row("append", 3, Writes, one, appendString, "key value", "Adds to the end of the string"),
			row("strlen", 2, 0, one, strlen, "key", "Returns the string's length"),
			row("getrange", 4, 0, one, getRange, "key start end", "Returns part of the string"),
			row("substr", 4, 0, one, getRange, "key start end", "The old name of GETRANGE"),
			row("setrange", 4, Writes, one, setRange, "key offset value", "Overwrites part of the string"),
			row("incr", 2, Writes, one, incr, "key", "Adds 1"),
			row("decr", 2, Writes, one, decr, "key", "Subtracts 1"),
			row("incrby", 3, Writes, one, incrBy, "key n", "Adds an integer"),
			row("decrby", 3, Writes, one, decrBy, "key n", "Subtracts an integer"),
			row("incrbyfloat", 3, Writes, one, incrByFloat, "key x", "Adds a float"),
			row("mget", -2, KeyByKey, all, mget, "key [key ...]", "Returns strings, key by key"),
			row("mset", -3, Writes, pairs, mset, "key value [key value ...]", sameKey),
			row("msetnx", -3, Writes, pairs, msetNX, "key value [key value ...]", sameKey),
		}},
		{"set", []Spec{
			row("sadd", -3, Writes, one, onSet(sadd), "key member [member ...]", "Adds members"),
			row("srem", -3, Writes, one, onSet(srem), "key member [member ...]", "Removes members"),
			row("scard", 2, 0, one, onSet(scard), "key", "Counts the members"),
			row("sismember", 3, 0, one, onSet(sisMember), "key member", "Tests for a member"),
			row("smismember", -3, 0, one, onSet(smisMember), "key member [member ...]", "Tests for members"),
			row("smembers", 2, 0, one, onSet(smembers), "key", "Returns the members"),
			row("spop", -2, Writes, one, spop, "key [count]", "Removes and returns random members"),
			row("srandmember", -2, 0, one, srandMember, "key [count]", "Returns random members"),
			row("sscan", -3, 0, one, sscan, "key "+matching, "Returns the members that match, in one step"),
			row("smove", 4, Writes, two, onSet(sisMember), "source destination member", sameKey),
			row("sinter", -2, 0, all, onSet(smembers), "key [key ...]", sameKey),
			row("sunion", -2, 0, all, onSet(smembers), "key [key ...]", sameKey),
			row("sdiff", -2, 0, all, onSet(sdiff), "key [key ...]", sameKey),
			row("sinterstore", -3, Writes, all, onSet(storeSet), "destination key [key ...]", sameKey),
			row("sunionstore", -3, Writes, all, onSet(storeSet), "destination key [key ...]", sameKey),
			row("sdiffstore", -3, Writes, all, onSet(sdiffStore), "destination key [key ...]", sameKey),
		}},
		{"hash", []Spec{
			row("hset", -4, Writes, one, hset("hset"), "key field value [field value ...]", "Sets fields"),
			row("hmset", -4, Writes, one, hset("hmset"), "key field value [field value ...]", "Sets fields, and answers OK"),
			row("hsetnx", 4, Writes, one, onHash(hsetNX), "key field value", "Sets a field that is missing"),
			row("hget", 3, 0, one, onHash(hget), "key field", "Returns a field's value"),
			row("hmget", -3, 0, one, onHash(hmget), "key field [field ...]", "Returns fields' values"),
			row("hdel", -3, Writes, one, onHash(hdel), "key field [field ...]", "Removes fields"),
			row("hlen", 2, 0, one, onHash(hlen), "key", "Counts the fields"),
			row("hexists", 3, 0, one, onHash(hexists), "key field", "Tests for a field"),
			row("hstrlen", 3, 0, one, onHash(hstrlen), "key field", "Returns the length of a field's value"),
			row("hkeys", 2, 0, one, onHash(hkeys), "key", "Returns the fields"),
			row("hvals", 2, 0, one, onHash(hvals), "key", "Returns the values"),
			row("hgetall", 2, 0, one, onHash(hgetAll), "key", "Returns the fields with their values"),
			row("hincrby", 4, Writes, one, hincrBy, "key field n", "Adds an integer to a field"),
			row("hincrbyfloat", 4, Writes, one, hincrByFloat, "key field x", "Adds a float to a field"),
			row("hrandfield", -2, 0, one, hrandField, "key [count [WITHVALUES]]", "Returns random fields"),
			row("hscan", -3, 0, one, hscan, "key "+matching+" [NOVALUES]", "Returns the fields that match, in one step"),
		}},
		{"generic", []Spec{
			row("del", -2, Writes|KeyByKey, all, del, "key [key ...]", "Deletes, key by key"),
			row("unlink", -2, Writes|KeyByKey, all, del, "key [key ...]", "The same as DEL"),
			row("exists", -2, KeyByKey, all, exists, "key [key ...]", "Counts the keys that exist, key by key"),
			row("touch", -2, KeyByKey, all, exists, "key [key ...]", "The same as EXISTS"),
			row("type", 2, 0, one, typeOf, "key", "Returns string, set, hash or none"),
			row("expire", -3, Writes, one, expire("expire", seconds), "key s"+relation, "Sets the time to live"),
			row("pexpire", -3, Writes, one, expire("pexpire", millis), "key ms"+relation, "Sets the time to live"),
			row("expireat", -3, Writes, one, expire("expireat", unixSeconds), "key unix-s"+relation, "Sets the deadline"),
			row("pexpireat", -3, Writes, one, expire("pexpireat", unixMillis), "key unix-ms"+relation, "Sets the deadline"),
			row("ttl", 2, 0, one, ttl(seconds), "key", "Returns the seconds left"),
			row("pttl", 2, 0, one, ttl(millis), "key", "Returns the milliseconds left"),
			row("expiretime", 2, 0, one, ttl(unixSeconds), "key", "Returns the deadline in Unix seconds"),
			row("pexpiretime", 2, 0, one, ttl(unixMillis), "key", "Returns the deadline in Unix milliseconds"),
			row("persist", 2, Writes, one, persist, "key", "Removes the deadline"),
			row("scan", -2, 0, none, nil, matching+" [TYPE type]", "Returns some of the cluster's keys, and the next cursor"),
			row("keys", 2, 0, none, nil, "pattern", "Returns the cluster's keys that match"),
			row("rename", 3, Writes, two, rename, "key newkey", sameKey),
			row("renamenx", 3, Writes, two, renameNX, "key newkey", sameKey),
			row("copy", -3, Writes, two, copyKey, "source destination", sameKey),
		}},
		{"transactions", []Spec{
			row("multi", 1, Immediate, none, nil, "", "Starts a transaction on one key"),
			row("exec", 1, Immediate, none, nil, "", "Applies the transaction as one update"),
			row("discard", 1, Immediate, none, nil, "", "Drops the transaction"),
			row("watch", -2, Immediate, all, nil, "key", "Makes EXEC depend on the key not changing"),
			row("unwatch", 1, 0, none, unwatch, "", "Forgets the watched key"),
		}},
		{"scripting", []Spec{
			row("eval", -3, Writes|scripted, none, eval, "script numkeys [key ...] [arg ...]", "Applies a Lua script to one key, as one update"),
			row("evalsha", -3, Writes|scripted, none, eval, "sha1 numkeys [key ...] [arg ...]", "EVAL for a script that this replica has seen"),
			row("eval_ro", -3, scripted, none, eval, "script numkeys [key ...] [arg ...]", "EVAL that may not write"),
			row("evalsha_ro", -3, scripted, none, eval, "sha1 numkeys [key ...] [arg ...]", "EVALSHA that may not write"),
			row("script", -2, 0, none, nil, "LOAD script | EXISTS sha1 [sha1 ...] | FLUSH [SYNC | ASYNC] | HELP", "Manages this replica's scripts"),
		}},
		{"rmw", []Spec{
			row("rmw.lock", 4, Writes|alone, one, lock, "key owner ms", "Takes a lock and returns its fencing token, or nil if another owner has it"),
			row("rmw.extend", 4, Writes, one, extend, "key owner ms", "Keeps the owner's lock for at least ms more; 0 if it is lost"),
			row("rmw.unlock", 3, Writes, one, unlock, "key owner", "Frees the owner's lock; 0 if it was lost"),
			row("rmw.once", -4, Writes|alone|wrapping, none, once, "id [sequence] command [arg ...]", "Applies an update, or repeats its first reply if the request is known"),
		}},
		{"connection", []Spec{
			row("ping", -1, 0, none, ping, "[message]", "Answers without asking a quorum"),
			row("echo", 2, 0, none, echo, "message", "Returns the message"),
			row("hello", -1, BeforeAuth, none, nil, "[2 | 3 [AUTH default password] [SETNAME name]]", "Chooses the protocol"),
			row("auth", -2, BeforeAuth, none, nil, "[default] password", "Gives the password"),
			row("select", 2, 0, none, selectDB, "0", "Selects the only database"),
			row("client", -2, 0, none, nil, "ID | INFO | GETNAME | SETNAME name | SETINFO attribute value | TRACKING ON OPTIN | TRACKING OFF | CACHING YES | HELP", "Describes or sets up this connection"),
			row("reset", 1, BeforeAuth|Immediate, none, nil, "", "Makes the connection as new"),
			row("quit", -1, BeforeAuth|Immediate, none, nil, "", "Closes the connection"),
		}},
		{"server", []Spec{
			row("dbsize", 1, 0, none, nil, "", "Counts the cluster's keys, by reading each"),
			row("flushall", -1, Writes, none, nil, "[SYNC | ASYNC]", "Deletes the cluster's keys, key by key"),
			row("flushdb", -1, Writes, none, nil, "[SYNC | ASYNC]", "The same as FLUSHALL"),
			row("time", 1, 0, none, clock, "", "Returns the cluster's time, to the millisecond"),
			row("info", -1, 0, none, nil, "[section ...]", "Describes this replica's Redis port"),
			row("config", -2, 0, none, nil, "GET pattern [pattern ...] | HELP", "Returns the settings that clients ask for"),
			row("command", -1, 0, none, nil, "[COUNT | LIST | INFO [name ...] | DOCS [name ...] | HELP]", "Describes the commands"),
			row("cluster", -2, 0, none, nil, "subcommand", "Answers that this is not Redis Cluster"),
		}},
	}
}
