// Package remote lends other hosts to a benchmark. An agent on each runs scratch replicas,
// echoes and bare fabric endpoints, for one caller at a time and as long as its connection lasts.
package remote

import (
	"bufio"
	"crypto/ed25519"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"io"
	"math/big"
	"net"
	"net/netip"
	"slices"

	"github.com/rmwpaxos/rmwpaxos/bench/internal/baseline"
	"github.com/rmwpaxos/rmwpaxos/bench/internal/report"
	"github.com/rmwpaxos/rmwpaxos/fabric"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/secret"
)

const (
	// Port is that of an address that is given without one.
	Port = 7950
	// version rises whenever a message changes.
	version = 1
	// maxMessage bounds a line, and holds a whole batch of the largest datagrams.
	maxMessage = 4 << 20
)

type operation string

const (
	greet         operation = "greet"
	startReplica  operation = "start replica"
	awaitReplica  operation = "await replica"
	startEcho     operation = "start echo"
	openEndpoint  operation = "open endpoint"
	send          operation = "send"
	receive       operation = "receive"
	askMTU        operation = "ask MTU"
	closeEndpoint operation = "close endpoint"
	// end is answered once all that the caller started is gone.
	end operation = "end"
)

// request is a line of JSON, as is the answer to it. Only the fields of its operation are set.
type request struct {
	Operation operation
	Version   int             `json:",omitzero"`
	Replica   ReplicaOrders   `json:",omitzero"`
	Echo      baseline.Orders `json:",omitzero"`
	Verbs     bool            `json:",omitzero"`
	Endpoint  int             `json:",omitzero"`
	To        fabric.Addr     `json:",omitzero"`
	Batch     []repeated      `json:",omitzero"`
}

// repeated keeps a flood of equal datagrams short.
type repeated struct {
	fabric.Datagram
	Times int
}

type answer struct {
	Error            string            `json:",omitzero"`
	Description      Description       `json:",omitzero"`
	Replica          Replica           `json:",omitzero"`
	Addr             fabric.Addr       `json:",omitzero"`
	Endpoint, MTU    int               `json:",omitzero"`
	Datagrams, Bytes int               `json:",omitzero"`
	Batch            []fabric.Datagram `json:",omitzero"`
}

// Description is what an agent says of its host.
type Description struct {
	Facts []report.Fact
	// EmulatesRDMA says that the host has soft-RoCE.
	EmulatesRDMA bool
	// Boot is the same for containers and network namespaces on one machine. It is empty except on Linux.
	Boot string
}

// ReplicaOrders describe a scratch replica. It takes no path and no flag from the caller.
type ReplicaOrders struct {
	Name, Durability, Fabric       string
	Join                           []string
	Bootstrap, Registers, MaxValue int
	// Key and Password are made for this one cluster.
	Key, Password string
	Pprof         bool
}

// Replica is a scratch replica that has started.
type Replica struct {
	Name, Addr, Gossip, HTTP string
	Durability, FileSystem   string
}

type lines struct {
	net.Conn
	in *bufio.Scanner
}

func newLines(conn net.Conn) lines {
	l := lines{conn, bufio.NewScanner(conn)}
	l.in.Buffer(nil, maxMessage)
	return l
}

func write[Message request | answer](l lines, m Message) error { return json.NewEncoder(l).Encode(m) }

func read[Message request | answer](l lines) (m Message, err error) {
	switch {
	case l.in.Scan():
		err = json.Unmarshal(l.in.Bytes(), &m)
	case l.in.Err() != nil:
		err = l.in.Err()
	default:
		err = io.ErrUnexpectedEOF
	}
	return m, err
}

func ipOf(addr net.Addr) netip.Addr { return addr.(*net.TCPAddr).AddrPort().Addr().Unmap() }

var errOtherKey = errors.New("the other end has another key; give both the same --key-file")

// tlsConfig admits only those who hold one of the keys, from which both ends derive their certificates.
// Without keys, it admits only those without.
func tlsConfig(keys secret.Keys) (*tls.Config, error) {
	if len(keys) == 0 {
		keys = make(secret.Keys, 1)
	}
	var identities []ed25519.PrivateKey
	for _, key := range keys {
		mac := hmac.New(sha256.New, key[:])
		mac.Write([]byte("rmwpaxos bench-host 1"))
		identities = append(identities, ed25519.NewKeyFromSeed(mac.Sum(nil)))
	}
	template := &x509.Certificate{SerialNumber: big.NewInt(1)}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, identities[0].Public(), identities[0])
	return &tls.Config{
		MinVersion: tls.VersionTLS13, Certificates: []tls.Certificate{{Certificate: [][]byte{certificate}, PrivateKey: identities[0]}},
		// The check below takes the place of that against authorities.
		ClientAuth: tls.RequireAnyClientCert, InsecureSkipVerify: true, SessionTicketsDisabled: true,
		VerifyConnection: func(state tls.ConnectionState) error {
			theirs, _ := state.PeerCertificates[0].PublicKey.(ed25519.PublicKey)
			if !slices.ContainsFunc(identities, func(ours ed25519.PrivateKey) bool { return theirs.Equal(ours.Public()) }) {
				return errOtherKey
			}
			return nil
		},
	}, err
}
