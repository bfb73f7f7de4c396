package fabric

import (
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
)

type addrKind uint8

const (
	kindUDP addrKind = iota + 1
	kindVerbs
)

const (
	binaryAddrSize = 1 + 16 + 2 + 4
	// queuePairBits is the width of a queue pair's number.
	queuePairBits = 24
)

// Addr is the address of a UDP socket or of a queue pair. The zero Addr is none.
type Addr struct {
	host  [16]byte // the IP address, or the GID
	index uint32   // the IPv6 scope, or the queue pair's number
	port  uint16   // the UDP port, or the LID
	kind  addrKind
}

// UDPAddr returns the address of a UDP socket, or the zero Addr if addr is not valid.
func UDPAddr(addr netip.AddrPort) Addr {
	if !addr.IsValid() {
		return Addr{}
	}
	return Addr{kind: kindUDP, host: addr.Addr().As16(), port: addr.Port(), index: scopeOf(addr.Addr().Zone())}
}

// VerbsAddr returns the address of a queue pair. The LID is zero on RoCE.
func VerbsAddr(gid [16]byte, lid uint16, queuePair uint32) Addr {
	return Addr{kind: kindVerbs, host: gid, port: lid, index: queuePair}
}

func scopeOf(zone string) uint32 {
	if zone == "" {
		return 0
	}
	if index, err := strconv.ParseUint(zone, 10, 32); err == nil {
		return uint32(index)
	}
	if device, err := net.InterfaceByName(zone); err == nil {
		return uint32(device.Index)
	}
	return 0
}

// IsZero reports whether a is no address.
func (a Addr) IsZero() bool { return a.kind == 0 }

// IsLoopback reports whether a is a UDP address on the loopback interface.
func (a Addr) IsLoopback() bool { return a.kind == kindUDP && a.ip().IsLoopback() }

// AddrPort returns a UDP address. For any other the result is not valid.
func (a Addr) AddrPort() netip.AddrPort {
	if a.kind != kindUDP {
		return netip.AddrPort{}
	}
	ip := a.ip()
	if a.index != 0 {
		ip = ip.WithZone(strconv.FormatUint(uint64(a.index), 10))
	}
	return netip.AddrPortFrom(ip, a.port)
}

func (a Addr) ip() netip.Addr { return netip.AddrFrom16(a.host).Unmap() }

// String returns "udp/IP:PORT", "verbs/GID/LID/QUEUEPAIR", or "" for no address.
func (a Addr) String() string {
	switch a.kind {
	case kindUDP:
		return "udp/" + a.AddrPort().String()
	case kindVerbs:
		return fmt.Sprintf("verbs/%s/%d/%d", a.ip(), a.port, a.index)
	}
	return ""
}

// MarshalText returns the form that String describes.
func (a Addr) MarshalText() ([]byte, error) { return []byte(a.String()), nil }

// UnmarshalText reads what MarshalText wrote.
func (a *Addr) UnmarshalText(text []byte) error {
	switch parts := strings.Split(string(text), "/"); {
	case len(text) == 0:
		*a = Addr{}
		return nil
	case len(parts) == 2 && parts[0] == "udp":
		if addr, err := netip.ParseAddrPort(parts[1]); err == nil {
			*a = UDPAddr(addr)
			return nil
		}
	case len(parts) == 4 && parts[0] == "verbs":
		gid, gidErr := netip.ParseAddr(parts[1])
		lid, lidErr := strconv.ParseUint(parts[2], 10, 16)
		queuePair, queuePairErr := strconv.ParseUint(parts[3], 10, queuePairBits)
		if gidErr == nil && lidErr == nil && queuePairErr == nil {
			*a = VerbsAddr(gid.As16(), uint16(lid), uint32(queuePair))
			return nil
		}
	}
	return fmt.Errorf("fabric address %q: want udp/IP:PORT or verbs/GID/LID/QUEUEPAIR", text)
}

// MarshalBinary returns 23 bytes, or none for no address.
func (a Addr) MarshalBinary() ([]byte, error) {
	if a.IsZero() {
		return nil, nil
	}
	data := append(make([]byte, 0, binaryAddrSize), byte(a.kind))
	data = append(data, a.host[:]...)
	data = binary.LittleEndian.AppendUint16(data, a.port)
	return binary.LittleEndian.AppendUint32(data, a.index), nil
}

// UnmarshalBinary reads what MarshalBinary wrote.
func (a *Addr) UnmarshalBinary(data []byte) error {
	if len(data) == 0 {
		*a = Addr{}
		return nil
	}
	if len(data) == binaryAddrSize {
		read := Addr{
			kind:  addrKind(data[0]),
			host:  [16]byte(data[1:]),
			port:  binary.LittleEndian.Uint16(data[17:]),
			index: binary.LittleEndian.Uint32(data[19:]),
		}
		scopedIPv4 := read.index != 0 && read.ip().Is4()
		if read.kind == kindUDP && !scopedIPv4 || read.kind == kindVerbs && read.index < 1<<queuePairBits {
			*a = read
			return nil
		}
	}
	return fmt.Errorf("these %d bytes are not a fabric address", len(data))
}
