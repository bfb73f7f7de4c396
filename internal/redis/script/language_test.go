package script

import (
	"fmt"
	"strings"
	"testing"
)

// asInRedis lists scripts with what Redis 7.0 replies, run with KEYS = {"k"} and
// ARGV = {"3", "010"} while k is absent. The integration test holds the list
// against redis-server. SHA stands for the script's hash.
var asInRedis = []struct{ source, want string }{
	// Results.
	{`return`, `nil`},
	{`return {1, 2.9, -2.9, "a", true, false, {}, {{7}}, nil, 5}`, `[1 2 -2 "a" 1 nil [] [[7]]]`},
	{`return {KEYS[1], ARGV[1], #KEYS, #ARGV}`, `["k" "3" 1 2]`},
	{`return redis.status_reply("FINE")`, `+FINE`},
	{`return {ok = "a\r\nb"}`, `+a  b`},
	{`return redis.error_reply("MINE went wrong")`, `-MINE went wrong`},
	{`return redis.error_reply("alone")`, `-ERR alone`},
	{`return {err = "BAD a\nb"}`, `-BAD a b`},
	{`return redis.sha1hex("")`, `"da39a3ee5e6b4b0d3255bfef95601890afd80709"`},
	{`redis.log(redis.LOG_DEBUG, "x") return redis.replicate_commands()`, `1`},

	// Commands.
	{`return {redis.call("GET", KEYS[1]) == false, redis.call("SET", KEYS[1], 0.1).ok, redis.call("GET", KEYS[1])}`, `[1 "OK" "0.10000000000000001"]`},
	{`redis.call("SET", KEYS[1], 1700000000000123) return redis.call("GET", KEYS[1])`, `"1700000000000123"`},
	{`redis.setresp(3) return redis.call("GET", KEYS[1]) == nil and "nil"`, `"nil"`},
	{"redis.call('SET', KEYS[1], 'x')\nredis.call('INCRBY', KEYS[1], 1)", `-ERR value is not an integer or out of range script: SHA, on @user_script:2.`},
	{`redis.call("SET", KEYS[1], "x") return redis.pcall("INCRBY", KEYS[1], 1)`, `-ERR value is not an integer or out of range`},
	{`redis.call("SET", KEYS[1], "x") return {pcall(redis.call, "INCRBY", KEYS[1], 1)}`, `[nil "ERR value is not an integer or out of range"]`},
	{`redis.call()`, `-ERR Please specify at least one argument for this redis lib call script: SHA, on @user_script:1.`},
	{`redis.call("GET", {})`, `-ERR Lua redis lib command arguments must be strings or integers script: SHA, on @user_script:1.`},
	{`redis.setresp(4)`, `-ERR RESP version must be 2 or 3. script: SHA, on @user_script:1.`},

	// Errors.
	{"\nerror('oops 100%d')", `-ERR user_script:2: oops 100%d script: SHA, on @user_script:2.`},
	{`error({err = "MINE oops"})`, `-MINE oops script: SHA, on @user_script:1.`},
	{`return missing`, `-ERR user_script:1: Script attempted to access nonexistent global variable 'missing' script: SHA, on @user_script:1.`},
	{`x = 1`, `-ERR user_script:1: Attempt to modify a readonly table script: SHA, on @user_script:1.`},
	{`string.rep()`, `-ERR user_script:1: bad argument #1 to 'rep' (string expected, got no value) script: SHA, on @user_script:1.`},
	{`return "a" .. {}`, `-ERR user_script:1: attempt to concatenate a table value script: SHA, on @user_script:1.`},
	{`return {pcall(error, "bare", 0)}`, `[nil "bare"]`},
	{`return {xpcall(function() error({7}) end, function(e) return e[1] + 1 end)}`, `[nil 8]`},
	{`return {pcall(pcall, function(a, b) return b, a end, 1, 2)}`, `[1 1 2 1]`},
	{`return {assert(1, 2), (pcall(assert, false))}`, `[1 nil]`},

	// What the rewriter touches, and where gopher-lua departs from Lua.
	{`local a, b = 1, 2 a, b = b, a return {a, b}`, `[2 1]`},
	{`local t, i = {}, 1 i, t[i] = i + 1, 20 return {i, t[1]}`, `[2 20]`},
	{`local t = {} t.a, t.b, t.c = (function() return 1, 2 end)() return {t.a, t.b, t.c == nil}`, `[1 2 1]`},
	{`local t = {} t[1] = (function() end)() t[2], t[1] = 5, 6, 7 return t`, `[6 5]`},
	{`local n = 0 local function add() n = n + 1 end pcall(error) add() return n`, `1`},
	{`local keep pcall(function() local v = 7 keep = function() return v end error() end) pcall(type, 1, 2, 3) return keep()`, `7`},
	{`local t = {n = 1, u = {}} function t:add(d) return self.n + d end function t.u.one() return 1 end return t:add(t.u.one())`, `2`},
	{`local f function f(n) return n < 2 and 1 or n * f(n - 1) end return f(5)`, `120`},
	{`local function count(n) if n == 0 then return "done" end return count(n - 1) end return count(1000)`, `"done"`},
	{`local function two() return "a", "b" end return {two() .. two(), {1, x = two()}, {two(), two()}}`, `["aa" [1] ["a" "a" "b"]]`},
	{`return (function(...) return {"<" .. ..., select("#", ...), select(-1, ...), ...} end)("a", "b")`, `["<a" 2 "b" "a" "b"]`},
	{`local i = 2 return {[1] = "a", [i] = "b", [i + 1] = "c"}`, `["a" "b" "c"]`},
	{`local sum = 0 for i = 1, ARGV[1] do sum = sum + i end for i = 3, 1, -1 do sum = sum + i end return sum`, `12`},
	{`return {010, 0x10, 1e2, ARGV[2] + 0, -ARGV[2], ARGV[1] * ARGV[1], -7 % ARGV[1], 2 ^ ARGV[1]}`, `[10 16 100 10 -10 9 2 8]`},
	{`return 1 .. " " .. 0.1 + 0.2 .. " " .. 1e15 .. " " .. 2 ^ 53 .. " " .. 1 / 0 .. " " .. 1e-5`, `"1 0.3 1e+15 9.007199254741e+15 inf 1e-05"`},
	{`return {tonumber(" 1e3 "), tonumber("0x1F"), tonumber("z", 36), tonumber("1_0") == nil, tonumber("") == nil, tonumber(false) == nil}`, `[1000 31 35 1 1 1]`},
	{`local log = {} local t = setmetatable({}, {__newindex = function(t, k, v) rawset(log, k, v) end, __index = log, __concat = function(a, b) return "c" end, __tostring = function() return "s" end, __add = function() return 9 end})
	  t[1] = 4 return {t[1], rawget(t, 1) == nil, "a" .. "b" .. t, tostring(t), "1" + t}`, `[4 1 "ac" "s" 9]`},

	// Tables and numbers.
	{`local t = {3, 1} table.insert(t, 2) table.insert(t, 1, 9) table.sort(t) return {table.remove(t), table.remove(t, 1), table.concat(t, ","), table.getn(t)}`, `[9 1 "2,3" 2]`},
	{`local t = {"a", "c", "b"} table.sort(t, function(a, b) return a > b end) return {unpack(t, 2)}`, `["b" "a"]`},
	{`local n = 0 for k, v in pairs({1, 2, x = 3, [0] = 4, [1.5] = 5}) do n = n + v end for i, v in ipairs({10, 20, nil, 40}) do n = n + v end return {n, table.maxn({[9] = 1}), next({}) == nil}`, `[45 9 1]`},
	{`return {math.floor("2.5"), math.ceil(2.5), math.max(1, ARGV[2], 3), math.min(4, 2), math.fmod(-7, 3), math.abs(-1), math.random(5, 5), tostring(math.huge)}`, `[2 3 10 2 -1 1 5 "inf"]`},
	{`return {bit.band(12, 10), bit.bor(12, 10, 1), bit.bxor(12, 10), bit.bnot(0), bit.lshift(1, 31), bit.rshift(-1, 28), bit.arshift(-16, 2), bit.ror(1, 1), bit.tobit(2 ^ 32 + 1)}`, `[8 15 6 -1 -2147483648 15 -4 -2147483648 1]`},

	// Strings.
	{`return {("abcd"):sub(2, -2), ("abcd"):sub(-9, "1"), ("ab"):sub(3), ("aB\255"):upper(), ("aB"):lower():reverse(), ("ab"):rep(2), ("ab"):rep(-1), string.char(65), string.len(12), ("ab"):byte()}`, `["bc" "a" "" "AB\xff" "ba" "abab" "" "A" 2 97]`},
	{`return string.format("%d|%5.2f|%-3s|%03d|%x|%g|%.3s|%c|%%|%q|%e|%.17g", 3.9, 1 / 3, "a", "7", 255, 1e20, "abcdef", 65, 'a"\n', 1.5, 0.1)`, `"3| 0.33|a  |007|ff|1e+20|abc|A|%|\"a\\\"\\\n\"|1.500000e+00|0.10000000000000001"`},
	{`return {{("a.b"):find(".", 1, true)}, {("hello"):find("l+")}, {("k=v"):find("(%w)=()")}, {("ab"):find("b", -1)}, {("ab"):find("", 9)}, ("ab"):find("^b") == nil}`, `[[2 2] [3 4] [1 2 "k" 3] [2 2] [3 2] 1]`},
	{`return {("  a b "):match("^%s*(.-)%s*$"), ("f(a(b))c"):match("%b()"), ("THE (q) fox"):match("%f[%l]%l+", 7), ("xabab"):match("(ab)%1"), ("a]-"):match("[]-]+"), ("a1 "):match("[^%a%s]"), ("b"):match("a?b"), ("a$b"):match("a$b"), ("A_9"):match("%W")}`, `["a b" "(a(b))" "fox" "ab" "]-" "1" "b" "a$b" "_"]`},
	{`local t = {} for k, v in ("a=1, b=2"):gmatch("(%w+)=(%w+)") do t[#t + 1] = k .. v end for e in ("ab"):gmatch("a*") do t[#t + 1] = e end return t`, `["a1" "b2" "a" "" ""]`},
	{`return {{("abc"):gsub("%w", "%0%%", 2)}, {("abc"):gsub("", "-")}, {("abc"):gsub("b*", "X")}, {("aab"):gsub("^a", "")}, {("a b"):gsub("(%w) (%w)", "%2 %1")}, {("ab"):gsub(".", {a = 1})}, {("ab"):gsub(".", string.upper)}}`, `[["a%b%c" 2] ["-a-b-c-" 4] ["XaXXcX" 4] ["ab" 1] ["b a" 1] ["1b" 2] ["AB" 2]]`},
	{`local t = {} for _, p in ipairs({"%", "[a", "(a", "a)", "%1", "%b", "%f"}) do t[#t + 1] = select(2, pcall(string.match, "a", p)) end return t`,
		`["malformed pattern (ends with '%')" "malformed pattern (missing ']')" "unfinished capture" "invalid pattern capture" "invalid capture index" "unbalanced pattern" "missing '[' after '%f' in pattern"]`},

	// JSON.
	{`return cjson.encode({1, "a/\n\1\255", {x = {}}, true, cjson.null, 0.5})`, `"[1,\"a\\/\\n\\u0001\xff\",{\"x\":{}},true,null,0.5]"`},
	{`local v = cjson.decode(' {"a": [1, -2.5e1, null], "b": " \\u00e9\\ud83d\\ude00\\t\255", "c": {}} ') return {v.a[2], v.a[3] == cjson.null, v.b, next(v.c) == nil}`, `[-25 1 " é😀\t\xff" 1]`},
	{`local n = 0 for _, s in ipairs({"", "[1,]", "{1:2}", '"a', "[1] x", '"\\ud800"', '{"a" 1}', "[1 2]"}) do if not pcall(cjson.decode, s) then n = n + 1 end end return n`, `8`},
	{`local t = {} t[1] = t return {(pcall(cjson.encode, t)), (pcall(cjson.encode, {[99] = 1})), (pcall(cjson.encode, 1 / 0)), (pcall(cjson.encode, type))}`, `[nil nil nil nil]`},
}

func show(r Reply) string {
	var elements []string
	for _, element := range r.Elements {
		elements = append(elements, show(element))
	}
	return map[Kind]string{
		Nil: "nil", Integer: fmt.Sprint(r.Integer), Bulk: fmt.Sprintf("%q", r.Text), Status: "+" + string(r.Text),
		Error: "-" + string(r.Text), Array: fmt.Sprint(elements), Map: fmt.Sprint("map", elements), Set: fmt.Sprint("set", elements),
		Double: fmt.Sprint(",", r.Double), Boolean: fmt.Sprint(r.Integer == 1),
	}[r.Kind]
}

func compile(t testing.TB, source string) *Script {
	t.Helper()
	s, err := Compile([]byte(source))
	if err != nil {
		t.Fatalf("%.200s: %v", source, err)
	}
	return s
}

func words(text string) (list [][]byte) {
	for word := range strings.FieldsSeq(text) {
		list = append(list, []byte(word))
	}
	return list
}

// eval runs a script within the Full budget.
func eval(t *testing.T, in *interpreter, source, argv string, call Call) string {
	t.Helper()
	s := compile(t, source)
	reply, err := in.run(s, budgets[Full], words("k"), words(argv), call)
	if err != nil {
		t.Errorf("%.200s: %v", source, err)
	}
	return strings.ReplaceAll(show(reply), s.SHA(), "SHA")
}

func TestScriptsBehaveAsInRedis(t *testing.T) {
	in := newSteppedInterpreter()
	for _, c := range asInRedis {
		if got := eval(t, in, c.source, "3 010", new(fakeKey).call); got != c.want {
			t.Errorf("%s\n got %s\nwant %s", c.source, got, c.want)
		}
	}
}

func TestRESP3RepliesSurviveTheRoundTrip(t *testing.T) {
	text := func(s string) Reply { return Reply{Kind: Bulk, Text: []byte(s)} }
	for _, reply := range []Reply{
		{}, {Kind: Boolean}, {Kind: Boolean, Integer: 1}, {Kind: Double, Double: 1.5},
		{Kind: Map, Elements: []Reply{text("b"), text("1"), text("a"), {Kind: Integer, Integer: 2}}},
		{Kind: Set, Elements: []Reply{text("x"), text("y")}},
	} {
		got := eval(t, newSteppedInterpreter(), `redis.setresp(3) return redis.call("ANY")`, "", func(_ [][]byte, protocol int) Reply {
			if protocol != 3 {
				t.Errorf("the callback was told protocol %d", protocol)
			}
			return reply
		})
		if got != show(reply) {
			t.Errorf("%s came back as %s", show(reply), got)
		}
	}
}
