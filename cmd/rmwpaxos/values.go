package main

import (
	"cmp"
	"encoding"
	"fmt"
	"net"
	"os"
	"os/user"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/alecthomas/kong"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/units"
)

// forgivingValues reads every flag, variable and argument as people type it. The field's type says how,
// and for a string its enum or its placeholder: PATH, FILE and DIR are paths, and HOST:PORT is an address.
func forgivingValues() []kong.Option {
	options := []kong.Option{
		kong.KindMapper(reflect.String, fromText(setString)),
		kong.KindMapper(reflect.Bool, kong.MapperFunc(decodeBool)),
		kong.TypeMapper(reflect.TypeFor[time.Duration](), fromText(setDuration)),
		kong.PostBuild(forgiveOwnTypes),
	}
	for _, kind := range []reflect.Kind{reflect.Int, reflect.Int32, reflect.Int64} {
		options = append(options, kong.KindMapper(kind, fromText(setInteger)))
	}
	return options
}

// fromText hands on bytes that are not UTF-8, which kong would replace.
func fromText(set func(value *kong.Value, text string, target reflect.Value) error) kong.MapperFunc {
	return func(ctx *kong.DecodeContext, target reflect.Value) error {
		token, err := ctx.Scan.PopValue("a")
		if err != nil {
			return err
		}
		return set(ctx.Value, token.String(), target)
	}
}

// forgiveOwnTypes gives a flag whose type reads text by itself a second try, in lower case and without spaces around it.
func forgiveOwnTypes(parser *kong.Kong) error {
	return kong.Visit(parser.Model, func(node kong.Visitable, next kong.Next) error {
		flag, ok := node.(*kong.Flag)
		if !ok || flag.IsBool() || unmarshaler(reflect.New(flag.Target.Type()).Elem()) == nil {
			return next(nil)
		}
		flag.Mapper = fromText(func(_ *kong.Value, text string, target reflect.Value) error {
			err := unmarshaler(target).UnmarshalText([]byte(text))
			if err != nil && unmarshaler(target).UnmarshalText([]byte(folded(text))) == nil {
				return nil
			}
			return err
		})
		return next(nil)
	})
}

func unmarshaler(target reflect.Value) encoding.TextUnmarshaler {
	if target.Kind() != reflect.Pointer {
		target = target.Addr()
	}
	u, _ := reflect.TypeAssert[encoding.TextUnmarshaler](target)
	return u
}

func folded(text string) string { return strings.ToLower(strings.TrimSpace(text)) }

var boolWords = map[string]bool{
	"true": true, "t": true, "yes": true, "y": true, "on": true, "1": true, "enable": true, "enabled": true,
	"false": false, "f": false, "no": false, "n": false, "off": false, "0": false, "disable": false, "disabled": false,
}

func isBool(text string) bool {
	_, known := boolWords[folded(text)]
	return known
}

func decodeBool(ctx *kong.DecodeContext, target reflect.Value) error {
	text := "true"
	if ctx.Scan.Peek().Type == kong.FlagValueToken {
		text = ctx.Scan.Pop().String()
	}
	if !isBool(text) {
		return fmt.Errorf("%q is neither on nor off; write true, yes, on or 1, or else false, no, off or 0", text)
	}
	target.SetBool(boolWords[folded(text)])
	return nil
}

func setDuration(_ *kong.Value, text string, target reflect.Value) error {
	d, err := units.ParseDuration(text)
	target.SetInt(int64(d))
	return err
}

func setInteger(value *kong.Value, text string, target reflect.Value) error {
	n, err := parseInteger(text, 0)
	if size := units.Size(0); err != nil && placeholder(value) == "BYTES" && size.UnmarshalText([]byte(text)) == nil {
		n, err = int64(size), nil
	}
	if err == nil && target.OverflowInt(n) {
		return fmt.Errorf("%q is too large", text)
	}
	target.SetInt(n)
	return err
}

// parseInteger reads what strconv does in base, and counts such as 10k, which may have a sign.
func parseInteger(text string, base int) (int64, error) {
	text = strings.TrimSpace(text)
	if n, err := strconv.ParseInt(text, base, 64); err == nil {
		return n, nil
	}
	digits, negative := strings.CutPrefix(text, "-")
	var count units.Count
	if err := count.UnmarshalText([]byte(strings.TrimPrefix(digits, "+"))); err != nil {
		return 0, fmt.Errorf("%q is not a whole number that fits in 64 bits; write one such as 3, 1500 or 10k", text)
	}
	if negative {
		count = -count
	}
	return int64(count), nil
}

func placeholder(value *kong.Value) string {
	return cmp.Or(value.Tag.PlaceHolder, strings.ToUpper(value.Name))
}

var otherWords = map[string]string{"warning": "warn", "rdma": "verbs"}

// setString leaves keys and values exactly as they are.
func setString(value *kong.Value, text string, target reflect.Value) (err error) {
	switch kind := placeholder(value); {
	case value.Enum != "":
		if word := cmp.Or(otherWords[folded(text)], folded(text)); value.EnumMap()[word] {
			text = word
		}
	case kind == "PATH", kind == "FILE", kind == "DIR":
		text, err = expandHome(text)
	case strings.HasPrefix(kind, "HOST"):
		text, err = plainAddresses(value.Name, text)
	case kind == "NAME":
		text = strings.TrimSpace(text)
	}
	target.SetString(text)
	return err
}

// expandHome does for --flag=~/x and for variables what a shell does only for a word of its own.
func expandHome(path string) (string, error) {
	// An earlier release made a directory named ~, and a replica must find its data there again.
	if !strings.HasPrefix(path, "~") || path != "~" && exists(path) {
		return path, nil
	}
	name, _, _ := strings.Cut(path[1:], "/")
	rest := path[1+len(name):]
	if name != "" {
		if account, err := user.Lookup(name); err == nil {
			return account.HomeDir + rest, nil
		}
		return path, nil
	}
	home, err := os.UserHomeDir()
	if err != nil {
		return "", fmt.Errorf("cannot expand the ~ in %q: %w; write the whole path", path, err)
	}
	return home + rest, nil
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

// schemes are those that a flag's address may have, besides tcp.
var schemes = map[string]string{"listen": "redis", "advertise-client": "redis", "http": "http"}

// plainAddresses turns URLs and bare ports into HOST:PORT.
func plainAddresses(flag, list string) (string, error) {
	addrs := admin.SplitList(list)
	for i, addr := range addrs {
		if scheme, rest, isURL := strings.Cut(addr, "://"); isURL {
			if !slices.Contains([]string{"tcp", schemes[flag]}, folded(scheme)) || strings.Contains(rest, "@") {
				return "", fmt.Errorf("write HOST:PORT, not this %s:// URL; TLS and the password have flags of their own", scheme)
			}
			addr = strings.TrimSuffix(strings.TrimSuffix(rest, "/0"), "/")
		}
		// Loopback is no address to give to others, so serve takes the host from the address that it binds.
		if addrs[i] = addr; !strings.HasPrefix(flag, "advertise") {
			addrs[i] = admin.WithHost(addr, admin.Loopback)
		}
	}
	if len(addrs) == 0 {
		return list, nil
	}
	return strings.Join(addrs, ","), nil
}

// onHostOf completes an address to advertise that is only a port, with the host of the address that is bound.
func onHostOf(bound, advertised string) string {
	hostPort, _ := admin.HostPort(bound, 0)
	host, _, _ := net.SplitHostPort(hostPort)
	return admin.WithHost(advertised, host)
}
