package resp

import (
	"fmt"
	"slices"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/internal/redis/command"
)

const maxClientName = 256

// session is what RESET forgets.
type session struct {
	authenticated bool
	name          string

	queueing          bool
	transaction       command.Transaction
	transactionCharge int
	// witness is for the watched key, if that was absent.
	witness *register.Witness

	subscriber *subscriber

	// tracking is CLIENT TRACKING, and caching is CLIENT CACHING YES until its command has run.
	tracking, caching bool
}

func (c *conn) setAuthenticated(yes bool) {
	c.authenticated = yes
	c.framer.maxSize, c.framer.maxArgs = maxStrangerRequest, maxStrangerArgs
	if yes {
		c.framer.maxSize, c.framer.maxArgs = maxRequest, maxArgs
	}
}

func (c *conn) logIn(user, password []byte) error {
	if !c.server.accepts(password) || string(user) != "default" {
		c.server.warn("wrong user or password", "client", c.raw.RemoteAddr())
		return command.Refusal("WRONGPASS invalid username-password pair or user is disabled.")
	}
	c.setAuthenticated(true)
	return nil
}

func (c *conn) auth(args [][]byte) error {
	user := []byte("default")
	switch {
	case len(args) > 3:
		return command.ErrSyntax
	case len(args) == 3:
		user = args[1]
	case c.server.config.Password == "":
		return command.Refusal("ERR AUTH <password> called without any password configured for the default user. Are you sure your configuration is correct?")
	}
	c.reply.OK()
	return c.logIn(user, args[len(args)-1])
}

func (c *conn) protocol() int64 {
	if c.reply.RESP3 {
		return 3
	}
	return 2
}

func (c *conn) hello(args [][]byte) error {
	protocol := c.protocol()
	if len(args) > 1 {
		var ok bool
		if protocol, ok = command.ParseInt(args[1]); !ok {
			return command.Refusal("ERR Protocol version is not an integer or out of range")
		}
		if protocol != 2 && protocol != 3 {
			return command.Refusal("NOPROTO unsupported protocol version")
		}
		if err := c.helloOptions(args[2:]); err != nil {
			return err
		}
	}
	if !c.authenticated {
		return command.Refusal("NOAUTH HELLO must be called with the client already authenticated, otherwise the HELLO AUTH <user> <pass> option can be used to authenticate the client and select the RESP protocol version at the same time")
	}
	w := &c.reply
	w.RESP3 = protocol == 3
	c.tracking = c.tracking && w.RESP3
	w.Map(7)
	c.texts("server", "redis", "version", redisVersion, "proto")
	w.Int(protocol)
	w.Text("id")
	w.Int(c.id)
	c.texts("mode", c.server.byMode("standalone", "cluster"), "role", "master", "modules")
	w.Array(0)
	return nil
}

func (c *conn) texts(texts ...string) {
	for _, text := range texts {
		c.reply.Text(text)
	}
}

func (c *conn) helloOptions(args [][]byte) (err error) {
	for len(args) > 0 && err == nil {
		switch {
		case command.Is(args[0], "auth") && len(args) >= 3:
			err, args = c.logIn(args[1], args[2]), args[3:]
		case command.Is(args[0], "setname") && len(args) >= 2:
			err, args = c.setName(args[1]), args[2:]
		default:
			err = command.Refusal("ERR Syntax error in HELLO option '" + command.Excerpt(args[0]) + "'")
		}
	}
	return err
}

func (c *conn) setName(name []byte) error {
	if slices.ContainsFunc(name, func(b byte) bool { return b < '!' || b > '~' }) {
		return command.Refusal("ERR Client names cannot contain spaces, newlines or special characters.")
	}
	if len(name) > maxClientName {
		return command.Refusal(fmt.Sprintf("ERR name too large: the limit is %d bytes", maxClientName))
	}
	c.name = string(name)
	return nil
}

func (c *conn) reset([][]byte) error {
	c.endTransaction()
	c.session, c.reply.RESP3 = session{}, false
	c.setAuthenticated(c.server.config.Password == "")
	c.reply.Status("RESET")
	return nil
}

func (c *conn) quit([][]byte) error {
	c.quitting = true
	c.reply.OK()
	return nil
}

func (c *conn) client(args [][]byte) error {
	sub, err := subcommand("client", args, map[string]int{
		"id": 2, "info": 2, "getname": 2, "setname": 3, "setinfo": 4, "tracking": -3, "caching": 3,
	})
	if err != nil {
		return err
	}
	switch sub {
	case "help":
		c.help("client")
	case "id":
		c.reply.Int(c.id)
	case "info":
		c.reply.Verbatim(fmt.Sprintf("id=%d addr=%s laddr=%s name=%s db=0 user=default resp=%d\n",
			c.id, c.raw.RemoteAddr(), c.raw.LocalAddr(), c.name, c.protocol()))
	case "getname":
		if c.name == "" {
			c.reply.Null()
		} else {
			c.reply.Text(c.name)
		}
	case "setname":
		c.reply.OK()
		return c.setName(args[2])
	case "setinfo":
		// Libraries announce themselves. Nothing here lists clients, so nothing is kept.
		if !command.Is(args[2], "lib-name") && !command.Is(args[2], "lib-ver") {
			return command.Refusal("ERR Unrecognized option '" + command.Excerpt(args[2]) + "'")
		}
		c.reply.OK()
	case "tracking":
		return c.track(args[2:])
	case "caching":
		if !c.tracking || !command.Is(args[2], "yes") {
			return command.Refusal("ERR CLIENT CACHING takes YES, after CLIENT TRACKING ON OPTIN")
		}
		c.caching = true
		c.reply.OK()
	}
	return nil
}

// track accepts the one kind of tracking that needs no news of other replicas' writes. See invalidate.
func (c *conn) track(args [][]byte) error {
	switch {
	case len(args) == 1 && command.Is(args[0], "off"):
		c.tracking, c.caching = false, false
	case len(args) == 2 && command.Is(args[0], "on") && command.Is(args[1], "optin") && c.reply.RESP3:
		c.tracking = true
	default:
		return command.Refusal("ERR only CLIENT TRACKING ON OPTIN in RESP3 is offered; switch client-side caching off")
	}
	c.reply.OK()
	return nil
}

// invalidate tells the client to drop its cache as soon as it has put something in.
func (c *conn) invalidate() {
	c.drain()
	if c.caching = false; c.tracking {
		c.emit([]byte(">2\r\n$10\r\ninvalidate\r\n_\r\n"))
	}
}
