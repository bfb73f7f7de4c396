package admin

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
	"unicode"
)

// The ports of an address that is given without one.
const (
	ClientPort = 6380
	GossipPort = 7946
)

// Loopback is the host of an address that is given as a port alone.
const Loopback = "127.0.0.1"

// HostPort checks an address, and adds port to one that has none.
func HostPort(addr string, port int) (string, error) {
	addr = strings.TrimSpace(addr)
	host, portText, err := net.SplitHostPort(addr)
	if err != nil {
		host, portText = strings.Trim(addr, "[]"), strconv.Itoa(port)
	}
	_, badIP := netip.ParseAddr(host)
	_, badPort := strconv.ParseUint(portText, 10, 16)
	onlyDigits := host != "" && strings.Trim(host, "0123456789.") == ""
	if addr == "" || badPort != nil || badIP != nil && (onlyDigits || strings.ContainsAny(host, ":/@, ")) {
		return "", fmt.Errorf("%s is not an address; write HOST:PORT, such as 127.0.0.1:%d or [::1]:%d", QuoteAddress(addr), port, port)
	}
	return net.JoinHostPort(host, portText), nil
}

// QuoteAddress names a refused address in an error, without what may be a password.
func QuoteAddress(addr string) string {
	// A comma in a password may have cut the URL off before its @.
	if strings.Contains(addr, "://") {
		return "a URL"
	}
	if at := strings.LastIndex(addr, "@"); at >= 0 {
		addr = "…" + addr[at:]
	}
	return strconv.Quote(addr)
}

// HostPorts is HostPort for lists, in which commas or spaces separate addresses.
func HostPorts(port int, lists ...string) (addrs []string, err error) {
	for _, addr := range SplitList(strings.Join(lists, ",")) {
		if addr, err = HostPort(addr, port); err != nil {
			return nil, err
		}
		addrs = append(addrs, addr)
	}
	return addrs, nil
}

// SplitList cuts a list of addresses at commas and spaces.
func SplitList(list string) []string {
	return strings.FieldsFunc(list, func(r rune) bool { return r == ',' || unicode.IsSpace(r) })
}

// WithHost puts host before an address that is only a port.
func WithHost(addr, host string) string {
	if _, err := strconv.ParseUint(addr, 10, 16); err == nil {
		return net.JoinHostPort(host, addr)
	}
	return addr
}

// ParseEndpoint reads a list of client addresses, bare ports on loopback, and redis:// or rediss:// URLs.
// Its errors never quote a password.
func ParseEndpoint(list string) (e Endpoint, err error) {
	var first *url.URL
	for _, addr := range SplitList(list) {
		if strings.Contains(addr, "://") {
			u, err := parseURL(addr)
			if err != nil {
				return e, err
			}
			if first = cmp.Or(first, u); u.Scheme != first.Scheme || password(u) != password(first) {
				return e, errors.New("the URLs differ in their scheme or password, and the replicas of one cluster do not")
			}
			addr = u.Host
		}
		if addr, err = HostPort(WithHost(addr, Loopback), ClientPort); err != nil && strings.Contains(list, "@") {
			return e, errBadURL
		} else if err != nil {
			return e, err
		}
		e.Addrs = append(e.Addrs, addr)
	}
	if len(e.Addrs) == 0 {
		return e, errors.New("give at least one HOST:PORT")
	}
	if first != nil {
		if e.Password = password(first); first.Scheme == "rediss" {
			e.TLS = &tls.Config{}
		}
	}
	return e, nil
}

var errBadURL = errors.New("write a URL as redis://HOST:PORT, or rediss:// for TLS, or redis://:PASSWORD@HOST:PORT with the password percent-encoded")

func parseURL(text string) (*url.URL, error) {
	u, err := url.Parse(text)
	switch {
	case err != nil || u.Hostname() == "" || u.RawQuery != "" || u.Fragment != "":
		return nil, errBadURL
	case u.Scheme != "redis" && u.Scheme != "rediss" && u.Scheme != "tcp":
		return nil, errBadURL
	case u.Path != "" && u.Path != "/" && u.Path != "/0":
		return nil, errors.New("the only database is 0; end the URL after the port")
	case u.User.Username() != "" && u.User.Username() != "default":
		return nil, errors.New("there are no user names; write redis://:PASSWORD@HOST:PORT, or use --password-file")
	}
	return u, nil
}

func password(u *url.URL) string {
	text, _ := u.User.Password()
	return text
}
