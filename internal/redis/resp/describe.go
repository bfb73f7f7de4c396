package resp

import (
	"bytes"
	"fmt"
	"maps"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/redis/command"
)

// redisVersion is the release whose replies these are. Clients choose commands by it.
const redisVersion = "7.0.0"

// subcommand checks args[1] against the arities that are offered besides HELP, and returns it in lower case.
func subcommand(name string, args [][]byte, arities map[string]int) (string, error) {
	arities["help"] = 2
	for sub, arity := range arities {
		if !command.Is(args[1], sub) {
			continue
		}
		if spec := (command.Spec{Arity: arity}); !spec.Accepts(len(args)) {
			return "", command.WrongArity(name + "|" + sub)
		}
		return sub, nil
	}
	return "", command.UnknownSubcommand(args)
}

func (c *conn) help(name string) {
	c.reply.Array(1)
	c.reply.Status(strings.ToUpper(name) + " " + command.Lookup([]byte(name)).Syntax)
}

func (c *conn) info(args [][]byte) error {
	s := c.server
	s.mu.Lock()
	connected, accepted, refused := len(s.conns), s.accepted, s.refused
	s.mu.Unlock()
	sections := []struct{ title, fields string }{
		{"Server", fmt.Sprintf("redis_version:%s\nrmwpaxos_version:%s\nredis_mode:%s\nprocess_id:%d\nuptime_in_seconds:%d\n",
			redisVersion, s.config.Version, s.byMode("standalone", "cluster"), os.Getpid(), time.Since(s.started)/time.Second)},
		{"Clients", fmt.Sprintf("connected_clients:%d\nmaxclients:%d\nblocked_clients:%d\n", connected, s.config.MaxConnections, s.blocked.Load())},
		{"Memory", fmt.Sprintf("mem_clients_normal:%d\nmaxmemory_policy:noeviction\n", s.memory.used.Load())},
		{"Persistence", "loading:0\n"},
		{"Stats", fmt.Sprintf("total_connections_received:%d\nrejected_connections:%d\n", accepted, refused)},
		{"Replication", "role:master\nconnected_slaves:0\n"},
		{"Cluster", s.byMode("cluster_enabled:0\n", "cluster_enabled:1\n")},
	}
	asked := func(name string) bool {
		return slices.ContainsFunc(args[1:], func(arg []byte) bool { return command.Is(arg, name) })
	}
	all := len(args) == 1 || asked("all") || asked("default") || asked("everything")
	var parts []string
	for _, section := range sections {
		if all || asked(strings.ToLower(section.title)) {
			parts = append(parts, "# "+section.title+"\n"+section.fields)
		}
	}
	c.reply.Verbatim(strings.ReplaceAll(strings.Join(parts, "\n"), "\n", "\r\n"))
	return nil
}

func (c *conn) configure(args [][]byte) error {
	sub, err := subcommand("config", args, map[string]int{"get": -3})
	if err != nil {
		return err
	}
	if sub == "help" {
		c.help("config")
		return nil
	}
	settings := map[string]string{
		"appendonly": "no", "save": "", "databases": "1", "timeout": "0", "cluster-enabled": c.server.byMode("no", "yes"),
		"maxmemory": "0", "maxmemory-policy": "noeviction", "notify-keyspace-events": "",
		"maxclients": strconv.Itoa(c.server.config.MaxConnections), "proto-max-bulk-len": strconv.Itoa(maxRequest),
	}
	var found []string
	for _, name := range slices.Sorted(maps.Keys(settings)) {
		if slices.ContainsFunc(args[2:], func(p []byte) bool { return command.Pattern(bytes.ToLower(p)).Match([]byte(name)) }) {
			found = append(found, name, settings[name])
		}
	}
	c.reply.Map(len(found) / 2)
	c.texts(found...)
	return nil
}

// offered lists the table and the extra commands.
func (s *Server) offered() []*command.Spec {
	specs := command.All()
	for _, name := range slices.Sorted(maps.Keys(s.config.Admin)) {
		specs = append(specs, &command.Spec{Name: strings.ToLower(name), Arity: -1, Group: "server", Summary: "Used by the rmwpaxos command line"})
	}
	return specs
}

// describe is COMMAND.
func (c *conn) describe(args [][]byte) error {
	sub, specs := "info", c.server.offered()
	if len(args) > 1 {
		var err error
		if sub, err = subcommand("command", args, map[string]int{"count": 2, "list": 2, "info": -2, "docs": -2, "getkeys": -3}); err != nil {
			return err
		}
	}
	if len(args) > 2 {
		specs = named(specs, args[2:])
	}
	switch sub {
	case "help":
		c.help("command")
	case "getkeys":
		keys, err := command.KeysOf(args[2:])
		c.reply.Array(len(keys))
		for _, key := range keys {
			c.reply.Bulk(key)
		}
		return err
	case "count":
		c.reply.Int(int64(len(specs)))
	case "list":
		c.reply.Array(len(specs))
		for _, spec := range specs {
			c.reply.Text(spec.Name)
		}
	case "info":
		c.reply.Array(len(specs))
		return c.describeEach(specs, c.commandInfo)
	case "docs":
		specs = slices.DeleteFunc(specs, func(s *command.Spec) bool { return s == nil })
		c.reply.Map(len(specs))
		return c.describeEach(specs, c.commandDocs)
	}
	return nil
}

// named has nil for each name that is not among the specs.
func named(specs []*command.Spec, names [][]byte) []*command.Spec {
	found := make([]*command.Spec, len(names))
	for i, name := range names {
		if at := slices.IndexFunc(specs, func(s *command.Spec) bool { return command.Is(name, s.Name) }); at >= 0 {
			found[i] = specs[at]
		}
	}
	return found
}

func (c *conn) describeEach(specs []*command.Spec, describe func(*command.Spec)) error {
	for _, spec := range specs {
		describe(spec)
		if err := c.chargeReply(); err != nil {
			return err
		}
	}
	return nil
}

func (c *conn) commandDocs(spec *command.Spec) {
	c.reply.Text(spec.Name)
	c.reply.Map(2)
	c.texts("summary", spec.Summary, "group", spec.Group)
}

func (c *conn) commandInfo(spec *command.Spec) {
	w := &c.reply
	if spec == nil {
		w.Null()
		return
	}
	var flags []string
	switch {
	case spec.Has(command.Writes):
		flags = append(flags, "write")
	case spec.Has(command.BeforeAuth):
		flags = append(flags, "no_auth")
	case spec.Pure() && spec.Keys != command.Keys{}:
		flags = append(flags, "readonly")
	}
	keys := spec.Keys
	if spec.MovesKeys() {
		flags = append(flags, "movablekeys")
	}
	if spec.Has(command.Blocking) {
		flags = append(flags, "blocking")
	}
	if spec.Wraps() && c.server.config.Cluster {
		// Its id stands in for the key. For a movable one, redis-py would ask one replica before each call, even a dead one.
		keys = command.Keys{First: 1, Last: 1, Step: 1}
	}
	w.Array(10)
	w.Text(spec.Name)
	w.Int(int64(spec.Arity))
	w.Set(len(flags))
	for _, flag := range flags {
		w.Status(flag)
	}
	w.Int(int64(keys.First))
	w.Int(int64(keys.Last))
	w.Int(int64(keys.Step))
	// No ACL categories, tips, key specifications or subcommands.
	for range 4 {
		w.Set(0)
	}
}
