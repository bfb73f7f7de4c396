package script

import (
	"strings"

	lua "github.com/yuin/gopher-lua"
)

var logLevels = [...]string{"LOG_DEBUG", "LOG_VERBOSE", "LOG_NOTICE", "LOG_WARNING"}

func (in *interpreter) openRedis() *lua.LTable {
	t := in.sealed(library{
		"call": func(c frame) int {
			reply := c.command()
			if reply.Kind == Error {
				c.throw(c.toLua(reply))
			}
			return c.give(c.toLua(reply))
		},
		"pcall":        func(c frame) int { return c.give(c.toLua(c.command())) },
		"status_reply": replyMaker("ok", func(text string) string { return text }),
		"error_reply":  replyMaker("err", withErrorCode),
		"sha1hex":      redisSHA1Hex,
		"setresp":      redisSetResp,
		"log":          redisLog,
		// What is replicated is the value that results, whatever a script asks for.
		"replicate_commands": func(c frame) int { return c.give(lua.LTrue) },
	})
	for level, name := range logLevels {
		t.RawSetString(name, lua.LNumber(level))
	}
	return t
}

// command sends the arguments to the callback.
func (c frame) command() Reply {
	if c.count() == 0 {
		return Reply{Kind: Error, Text: []byte("ERR Please specify at least one argument for this redis lib call")}
	}
	c.args, c.argBytes = c.args[:0], c.argBytes[:0]
	for n := 1; n <= c.count(); n++ {
		var text string
		switch arg := c.arg(n).(type) {
		case lua.LString:
			text = string(arg)
		case lua.LNumber:
			text = formatNumber(float64(arg), 17)
		default:
			return Reply{Kind: Error, Text: []byte("ERR Lua redis lib command arguments must be strings or integers")}
		}
		c.work(instructionWork + len(text)/4)
		if len(text) > cap(c.argBytes)-len(c.argBytes) {
			// The earlier arguments stay where they are.
			size := 2*cap(c.argBytes) + len(text)
			c.pay(size)
			c.argBytes = make([]byte, 0, size)
		}
		start := len(c.argBytes)
		c.argBytes = append(c.argBytes, text...)
		c.args = append(c.args, c.argBytes[start:len(c.argBytes):len(c.argBytes)])
	}
	reply := c.call(c.args, c.protocol)
	c.work(workPerReading)
	return reply
}

func (c frame) redisError(text string) *lua.LTable { return c.tagged("err", lua.LString("ERR "+text)) }

func replyMaker(tag string, normalize func(string) string) builtin {
	return func(c frame) int {
		text, ok := c.arg(1).(lua.LString)
		if !ok || c.count() != 1 {
			return c.give(c.redisError("wrong number or type of arguments"))
		}
		c.payText(len(text))
		return c.give(c.tagged(tag, lua.LString(normalize(string(text)))))
	}
}

// withErrorCode takes the first of several words for the code, as Redis does.
func withErrorCode(text string) string {
	if text = strings.TrimPrefix(text, "-"); !strings.Contains(text, " ") {
		text = "ERR " + text
	}
	return strings.TrimRight(text, "\r\n")
}

func redisSHA1Hex(c frame) int {
	if c.count() != 1 {
		c.throw(c.redisError("wrong number of arguments"))
	}
	text, _ := toText(c.arg(1))
	c.work(len(text))
	sum := sha1Hex([]byte(text))
	c.payText(len(sum))
	return c.give(lua.LString(sum))
}

func redisSetResp(c frame) int {
	if c.count() != 1 {
		c.throw(c.redisError("redis.setresp() requires one argument."))
	}
	version, _ := toNumber(c.arg(1))
	if version != 2 && version != 3 {
		c.throw(c.redisError("RESP version must be 2 or 3."))
	}
	c.protocol = int(version)
	return 0
}

// redisLog checks its arguments and drops them: a script may run several times,
// on outdated values too, so its messages would describe what never happened.
func redisLog(c frame) int {
	level, ok := toNumber(c.arg(1))
	switch {
	case c.count() < 2:
		c.throw(c.redisError("redis.log() requires two arguments or more."))
	case !ok:
		c.throw(c.redisError("First argument must be a number (log level)."))
	case level < 0 || level >= float64(len(logLevels)):
		c.throw(c.redisError("Invalid debug level."))
	}
	return 0
}
