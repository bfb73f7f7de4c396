package admin

import (
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"unicode"
)

// The ports of an address that is given without one.
const (
	ClientPort = 6380
	GossipPort = 7946
)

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
		return "", fmt.Errorf("%q is not an address; write HOST:PORT, such as 127.0.0.1:%d or [::1]:%d", addr, port, port)
	}
	return net.JoinHostPort(host, portText), nil
}

// HostPorts is HostPort for lists, in which commas or spaces separate addresses.
func HostPorts(port int, lists ...string) (addrs []string, err error) {
	for _, addr := range strings.FieldsFunc(strings.Join(lists, ","), func(r rune) bool { return r == ',' || unicode.IsSpace(r) }) {
		if addr, err = HostPort(addr, port); err != nil {
			return nil, err
		}
		addrs = append(addrs, addr)
	}
	return addrs, nil
}
