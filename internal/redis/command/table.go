package command

type group struct {
	name  string
	specs []Spec
}

func row(name string, arity int, traits Trait, keys Keys, run func(*Job, [][]byte) error, syntax, summary string) Spec {
	return Spec{Name: name, Arity: arity, Traits: traits, Keys: keys, run: run, Syntax: syntax, Summary: summary}
}

// sameKey sums up the commands that Redis has for several keys.
const sameKey = "Refused with CROSSSLOT unless all keys are the same"

func table() []group {
	var (
		none       = Keys{}
		one        = Keys{First: 1, Last: 1, Step: 1}
		two        = Keys{First: 1, Last: 2, Step: 1}
		all        = Keys{First: 1, Last: -1, Step: 1}
		pairs      = Keys{First: 1, Last: -1, Step: 2}
		allButLast = Keys{First: 1, Last: -2, Step: 1}

		counted       = Keys{CountAt: 1}
		oneAndCounted = Keys{First: 1, Last: 1, Step: 1, CountAt: 2}
	)
	const (
		expiry   = "EX s | PX ms | EXAT unix-s | PXAT unix-ms"
		relation = " [NX | XX | GT | LT]"
		matching = "cursor [MATCH pattern] [COUNT n]"
		numKeys  = "numkeys key [key ...]"
		weighing = numKeys + " [WEIGHTS x [x ...]] [AGGREGATE SUM | MIN | MAX]"
		limit    = " [LIMIT offset count]"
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
		{"list", []Spec{
			row("lpush", -3, Writes, one, onList(push(front)), "key element [element ...]", "Adds at the front"),
			row("rpush", -3, Writes, one, onList(push(back)), "key element [element ...]", "Adds at the back"),
			row("lpushx", -3, Writes, one, onList(pushIfExists(front)), "key element [element ...]", "LPUSH if the list exists"),
			row("rpushx", -3, Writes, one, onList(pushIfExists(back)), "key element [element ...]", "RPUSH if the list exists"),
			row("lpop", -2, Writes, one, pop("lpop", front), "key [count]", "Removes and returns the first"),
			row("rpop", -2, Writes, one, pop("rpop", back), "key [count]", "Removes and returns the last"),
			row("blpop", -3, Writes|Blocking, allButLast, blpop(front), "key s", "LPOP that waits for an element, for at most s seconds or with 0 for ever"),
			row("brpop", -3, Writes|Blocking, allButLast, blpop(back), "key s", "RPOP that waits"),
			row("llen", 2, 0, one, onList(llen), "key", "Counts the elements"),
			row("lindex", 3, 0, one, onList(lindex), "key index", "Returns an element"),
			row("lrange", 4, 0, one, lrange, "key start stop", "Returns a range"),
			row("lpos", -3, 0, one, lpos, "key element [RANK n] [COUNT n] [MAXLEN n]", "Finds an element"),
			row("lset", 4, Writes, one, onList(lset), "key index element", "Replaces an element"),
			row("linsert", 5, Writes, one, linsert, "key BEFORE | AFTER pivot element", "Inserts an element"),
			row("lrem", 4, Writes, one, lrem, "key count element", "Removes equal elements"),
			row("ltrim", 4, Writes, one, ltrim, "key start stop", "Keeps a range"),
			row("lmove", 5, Writes, two, lmove, "source destination LEFT | RIGHT LEFT | RIGHT", sameKey),
			row("rpoplpush", 3, Writes, two, rpopLPush, "source destination", sameKey),
			row("lmpop", -4, Writes, counted, lmpop, numKeys+" LEFT | RIGHT [COUNT n]", sameKey),
		}},
		{"sorted-set", []Spec{
			row("zadd", -4, Writes, one, zadd(addOptions{}), "key [NX | XX] [GT | LT] [CH] [INCR] score member [score member ...]", "Sets scores"),
			row("zincrby", 4, Writes, one, zadd(addOptions{incr: true}), "key x member", "Adds to a score"),
			row("zrem", -3, Writes, one, onSortedSet(zrem), "key member [member ...]", "Removes members"),
			row("zcard", 2, 0, one, onSortedSet(zcard), "key", "Counts the members"),
			row("zscore", 3, 0, one, onSortedSet(zscore), "key member", "Returns a score"),
			row("zmscore", -3, 0, one, onSortedSet(zmscore), "key member [member ...]", "Returns scores"),
			row("zrank", 3, 0, one, onSortedSet(zrank(front)), "key member", "Returns a position"),
			row("zrevrank", 3, 0, one, onSortedSet(zrank(back)), "key member", "Likewise, from the highest"),
			row("zcount", 4, 0, one, onRange(byScore, zcount), "key min max", "Counts by score"),
			row("zlexcount", 4, 0, one, onRange(byLex, zcount), "key min max", "Counts by name"),
			row("zrange", -4, 0, one, zrange(rangeQuery{open: true}), "key start stop [BYSCORE | BYLEX] [REV]"+limit+" [WITHSCORES]", "Returns a range"),
			row("zrevrange", -4, 0, one, zrange(rangeQuery{from: back}), "key start stop [WITHSCORES]", "ZRANGE with REV"),
			row("zrangebyscore", -4, 0, one, zrange(rangeQuery{by: byScore}), "key min max [WITHSCORES]"+limit, "ZRANGE with BYSCORE"),
			row("zrevrangebyscore", -4, 0, one, zrange(rangeQuery{by: byScore, from: back}), "key max min [WITHSCORES]"+limit, "Likewise, with REV"),
			row("zrangebylex", -4, 0, one, zrange(rangeQuery{by: byLex}), "key min max"+limit, "ZRANGE with BYLEX"),
			row("zrevrangebylex", -4, 0, one, zrange(rangeQuery{by: byLex, from: back}), "key max min"+limit, "Likewise, with REV"),
			row("zremrangebyrank", 4, Writes, one, onRange(byRank, zremRange), "key start stop", "Removes by position"),
			row("zremrangebyscore", 4, Writes, one, onRange(byScore, zremRange), "key min max", "Removes by score"),
			row("zremrangebylex", 4, Writes, one, onRange(byLex, zremRange), "key min max", "Removes by name"),
			row("zpopmin", -2, Writes, one, zpop(front), "key [count]", "Removes and returns the lowest"),
			row("zpopmax", -2, Writes, one, zpop(back), "key [count]", "Removes and returns the highest"),
			row("bzpopmin", -3, Writes|Blocking, allButLast, bzpop(front), "key s", "ZPOPMIN that waits, as BLPOP does"),
			row("bzpopmax", -3, Writes|Blocking, allButLast, bzpop(back), "key s", "ZPOPMAX that waits"),
			row("zrandmember", -2, 0, one, zrandMember, "key [count [WITHSCORES]]", "Returns random members"),
			row("zscan", -3, 0, one, zscan, "key "+matching, "Returns the members that match, in one step"),
			row("zmpop", -4, Writes, counted, zmpop, numKeys+" MIN | MAX [COUNT n]", sameKey),
			row("zrangestore", -5, Writes, two, zrangeStore, "destination source start stop [BYSCORE | BYLEX] [REV]"+limit, sameKey),
			row("zunion", -3, 0, counted, zcombine("zunion", union), weighing+" [WITHSCORES]", sameKey),
			row("zinter", -3, 0, counted, zcombine("zinter", intersection), weighing+" [WITHSCORES]", sameKey),
			row("zdiff", -3, 0, counted, zcombine("zdiff", difference), numKeys+" [WITHSCORES]", sameKey),
			row("zunionstore", -4, Writes, oneAndCounted, zcombineStore("zunionstore", union), "destination "+weighing, sameKey),
			row("zinterstore", -4, Writes, oneAndCounted, zcombineStore("zinterstore", intersection), "destination "+weighing, sameKey),
			row("zdiffstore", -4, Writes, oneAndCounted, zcombineStore("zdiffstore", difference), "destination "+numKeys, sameKey),
			row("zintercard", -3, 0, counted, zinterCard, numKeys+" [LIMIT n]", sameKey),
		}},
		{"bitmap", []Spec{
			row("getbit", 3, 0, one, getBit, "key offset", "Returns a bit of a string"),
			row("setbit", 4, Writes, one, setBit, "key offset 0 | 1", "Sets a bit, and returns the old one"),
			row("bitcount", -2, 0, one, bitCount, "key [start end [BYTE | BIT]]", "Counts the ones"),
			row("bitpos", -3, 0, one, bitPos, "key 0 | 1 [start [end [BYTE | BIT]]]", "Finds a bit"),
			row("bitfield", -2, Writes, one, bitField(true), "key [GET type offset | SET type offset n | INCRBY type offset n | OVERFLOW WRAP | SAT | FAIL ...]", "Reads and changes packed integers"),
			row("bitfield_ro", -2, 0, one, bitField(false), "key [GET type offset ...]", "Reads packed integers"),
			row("bitop", -4, Writes, Keys{First: 2, Last: -1, Step: 1}, bitOp, "AND | OR | XOR | NOT destination key [key ...]", sameKey),
		}},
		{"generic", []Spec{
			row("del", -2, Writes|KeyByKey, all, del, "key [key ...]", "Deletes, key by key"),
			row("unlink", -2, Writes|KeyByKey, all, del, "key [key ...]", "The same as DEL"),
			row("exists", -2, KeyByKey, all, exists, "key [key ...]", "Counts the keys that exist, key by key"),
			row("touch", -2, KeyByKey, all, exists, "key [key ...]", "The same as EXISTS"),
			row("type", 2, 0, one, typeOf, "key", "Returns string, set, hash, list, zset or none"),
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
			row("evalsha", -3, Writes|scripted, none, eval, "sha1 numkeys [key ...] [arg ...]", "EVAL for a script that some replica has seen"),
			row("eval_ro", -3, scripted, none, eval, "script numkeys [key ...] [arg ...]", "EVAL that may not write"),
			row("evalsha_ro", -3, scripted, none, eval, "sha1 numkeys [key ...] [arg ...]", "EVALSHA that may not write"),
			row("script", -2, 0, none, nil, "LOAD script | EXISTS sha1 [sha1 ...] | FLUSH [SYNC | ASYNC] | HELP", "Manages the scripts of all replicas"),
		}},
		{"rmw", []Spec{
			row("rmw.wait", 4, Blocking|alone, one, waitForChange, "key token ms", "Waits until the key has changed since the token, and returns a new token and the value, or nil after ms"),
			row("rmw.lock", -4, Writes|Blocking|alone, one, lock, "key owner ms [WAIT ms]", "Takes a lock and returns its fencing token, or nil if another owner holds it or is ahead in its queue; WAIT joins that queue"),
			row("rmw.extend", 4, Writes, one, extend, "key owner ms", "Keeps the owner's lock for at least ms more, and returns 1, or 0 if it is lost"),
			row("rmw.unlock", 3, Writes, one, unlock, "key owner", "Frees the owner's lock, and returns 1, or 0 if it was lost"),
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
			row("command", -1, 0, none, nil, "[COUNT | LIST | INFO [name ...] | DOCS [name ...] | GETKEYS command [arg ...] | HELP]", "Describes the commands"),
		}},
		{"sentinel", []Spec{
			row("sentinel", -2, 0, none, nil, "GET-MASTER-ADDR-BY-NAME name | MASTER name | MASTERS | SENTINELS name | REPLICAS name | CKQUORUM name | MYID | HELP", "Names a replica that serves"),
			row("role", 1, 0, none, nil, "", "Answers master"),
			row("subscribe", -2, 0, none, nil, "event [event ...]", "Listens to Sentinel's events"),
			row("psubscribe", -2, 0, none, nil, "pattern [pattern ...]", "The same, by pattern"),
			row("unsubscribe", -1, 0, none, nil, "[event ...]", "Stops listening"),
			row("punsubscribe", -1, 0, none, nil, "[pattern ...]", "The same, by pattern"),
		}},
		{"cluster", []Spec{
			row("cluster", -2, 0, none, nil, "SLOTS | SHARDS | NODES | INFO | MYID | KEYSLOT key | HELP", "Tells each hash slot's home; needs --redis-cluster"),
			row("readonly", 1, 0, none, nil, "", "Changes nothing"),
			row("readwrite", 1, 0, none, nil, "", "Changes nothing"),
			row("asking", 1, 0, none, nil, "", "Changes nothing"),
		}},
	}
}
