//go:build integration

package redis_test

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
)

// templates has a line for each form of each command. A word with < is drawn
// from a pool, and one with * is drawn up to three times. K is the same key throughout.
var templates = slices.Concat(listTemplates, scoreTemplates, bitTemplates, lines(`
get K
set K <value
set K <value *setoption
setnx K <value
setex K <time <value
psetex K <time <value
getset K <value
getdel K
getex K *getoption
append K <value
strlen K
getrange K <int <int
substr K <int <int
setrange K <offset <value
incr K
decr K
incrby K <int
decrby K <int
incrbyfloat K <float
mget K *key
mset K <value K <value
msetnx K <value
sadd K <member *member
sadd K <member <member <member
srem K <member *member
scard K
sismember K <member
smismember K <member *member
smembers K
spop K
spop K <count
srandmember K
srandmember K <count
sscan K <cursor *scanoption
smove K K <member
sinter K K
sunion K
sdiff K
sdiff K K
sinterstore K K
sunionstore K K K
sdiffstore K K
sdiffstore K K K
hset K <member <value *pair
hset K <member <float
hmset K <member <int *pair
hsetnx K <member <value
hget K <member
hmget K <member *member
hdel K <member *member
hlen K
hexists K <member
hstrlen K <member
hkeys K
hvals K
hgetall K
hincrby K <member <int
hincrbyfloat K <member <float
hrandfield K
hrandfield K <count
hrandfield K <count withvalues
hscan K <cursor *scanoption
del K *key
unlink K *key
exists K *key
touch K *key
type K
expire K <time *relation
pexpire K <time *relation
expireat K <moment *relation
pexpireat K <moment *relation
ttl K
pttl K
expiretime K
pexpiretime K
persist K
keys <pattern
scan <badcursor
scan 0 count 100 *scanoption
scan 0 count 100 type <type
rename K K
renamenx K K
copy K K
dbsize
ping
ping <value
echo <value
select <db
unwatch
exec
discard
nosuchcommand *value
client getname
client setname <member
script exists <member
evalsha <member 0
eval <script <numkeys K <value
eval_ro <script 1 K <value
`))

func lines(text string) []string { return strings.Split(strings.TrimSpace(text), "\n") }

var (
	ints = []string{"0", "1", "-1", "2", "-3", "7", "10", "100", "-100", "9223372036854775807", "-9223372036854775808",
		"9223372036854775808", "9223372036854775806", "99999999999999999999", "007", "+1", "-0", " 1", "1 ", "1.0", "", "x"}
	floats = []string{"0.1", "-0.1", "1.5", "3", "-3", "1e3", "1E-3", ".5", "5.", "-0", "0x10", "0x1.8p1", "1e30", "-1e30", "1e-30", "1e308",
		"1e4932", "1e5000", "1e-5000", "3.14159265358979323846", "0.00000000000000001", "inf", "-Infinity", "nan", "1e", "1_0", "0b1", " 1", "1 ", "", "."}
	members = []string{"a", "b", "c", "ab", "", "1", "2", "-1", "\x00", "a b", "\r\n", "\xff\xfe", "[", "*"}
	junk    = []string{"", "x", "nx", "get", "count", "\x01\xff", "a\r\nb", "withvalues"}
)

var pools = map[string][]string{
	"key":       {"a", "b", "c", "A", "", "k\x00\r\n"},
	"value":     slices.Concat(ints, floats[:8], members, []string{strings.Repeat("long", 100)}),
	"int":       ints,
	"float":     floats,
	"member":    members,
	"offset":    {"0", "1", "5", "300", "-1", "x", ""},
	"count":     {"0", "1", "2", "5", "100", "-1", "-4", "x", "", "9223372036854775807", "-9223372036854775808"},
	"cursor":    {"0", "0", "0", "x", " 0", "99999999999999999999"},
	"badcursor": {"x", " 0", "1.5", "99999999999999999999"},
	"pattern":   {"*", "a*", "?", "??*", "[a-c]", "[^a]", "[c-a]*", "*b", "\\*", "\\[", "[", "[a", "[]", "[\\]a]", "", "a**", "*\\"},
	"type":      {"string", "SET", "hash", "list", "zset", "stream"},
	"width":     {"i1", "u1", "i4", "u4", "i8", "u8", "u13", "i63", "u63", "i64"},
	"badwidth":  {"u64", "i65", "i0", "I8", "8", "i", ""},
	"db":        {"0", "-1", "16", "x", "99999999999"},
	"numkeys":   {"1", "1", "1", "1", "1", "-1", "9", "x"},
	"script": {
		"return {KEYS[1], ARGV[1], 1.9, true, false, {-2, {ok='fine'}}, nil, 3}",
		"return redis.pcall('incrby', KEYS[1], ARGV[1])",
		"redis.call('set', KEYS[1], ARGV[1]) redis.call('echo', 'overwrite') return redis.call('get', KEYS[1])",
		"local n = redis.pcall('append', KEYS[1], ARGV[1]) return {n, redis.call('type', KEYS[1])}",
		"return redis.call('get', KEYS[1])",
		"return redis.pcall('hmget', KEYS[1], 'a', ARGV[1])",
		"redis.setresp(3) return {redis.pcall('hget', KEYS[1], 'a') == nil, {double=0.1}, {map={a=1}}, {set={b=true}}}",
		"return {redis.pcall('nosuch'), redis.pcall('get'), redis.pcall('multi')}",
		"local n = 0 for i = 1, 20000 do n = n + i end return redis.pcall('sadd', KEYS[1], n)",
		"return redis.error_reply('MINE went wrong')",
	},
}

// phrases are pools of templates.
var phrases = map[string][]string{
	"setoption":  {"nx", "xx", "get", "keepttl", "ex <time", "px <time", "exat <moment", "pxat <moment"},
	"getoption":  {"persist", "ex <time", "px <time", "exat <moment", "pxat <moment", "keepttl"},
	"relation":   {"nx", "xx", "gt", "lt"},
	"scanoption": {"match <pattern", "match <pattern", "count 1000", "count 0", "count x"},
	"pair":       {"<member <value"},
}

type generator struct {
	*rand.Rand
	key string
}

func (g *generator) pick(pool []string) string { return pool[g.IntN(len(pool))] }

func (g *generator) anyCase(word string) string {
	letters := []byte(word)
	for i, c := range letters {
		if 'a' <= c && c <= 'z' && g.IntN(3) == 0 {
			letters[i] = c - 'a' + 'A'
		}
	}
	return string(letters)
}

// draw keeps times far from now and from each other, so that no reply depends on the moment.
func (g *generator) draw(pool string) []string {
	switch {
	case phrases[pool] != nil:
		return g.expand(g.pick(phrases[pool]))
	case choices[pool].usual != nil:
		return g.choose(choices[pool])
	case pools[pool] != nil:
		return []string{g.pick(pools[pool])}
	case g.IntN(4) == 0:
		return []string{g.pick([]string{"0", "-1", "x", "", "1.5", "-9223372036854775808", "9223372036854775807"})}
	case pool == "moment" && g.IntN(5) == 0:
		return []string{"1000"}
	}
	return []string{strconv.FormatInt(1e13+g.Int64N(1e15), 10)}
}

func (g *generator) expand(template string) (args []string) {
	for word := range strings.FieldsSeq(template) {
		switch word[0] {
		case 'K':
			args = append(args, g.key)
		case '<':
			args = append(args, g.draw(word[1:])...)
		case '*':
			for range g.IntN(4) {
				args = append(args, g.draw(word[1:])...)
			}
		default:
			args = append(args, g.anyCase(word))
		}
	}
	return args
}

// command is sometimes cut short, or has a word too many.
func (g *generator) command(template string) []string {
	args := g.expand(template)
	switch roll := g.IntN(25); {
	case roll == 0:
		return args[:1+g.IntN(len(args))]
	case roll == 1 && strings.Count(template, "K") < 2 && !strings.HasSuffix(template, "union K") && !strings.HasSuffix(template, "diff K"):
		return append(args, g.pick(junk))
	}
	return args
}
