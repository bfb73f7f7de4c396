package main

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"os"
	"strconv"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/secret"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/redis/resp"
)

// clientFlags are embedded by every command that talks to a cluster.
type clientFlags struct {
	Addr addressList `placeholder:"HOST:PORT,…" help:"Replicas or redis:// URLs, tried in order (default: 127.0.0.1:6380, then the rest of a dev cluster)."`
	accessFlags
}

// accessFlags are what a replica's client port may ask for.
type accessFlags struct {
	PasswordFile  string `placeholder:"PATH" help:"File with the client password."`
	TLS           bool   `help:"Use TLS."`
	TLSCA         string `name:"tls-ca" placeholder:"PATH" help:"Use TLS, trusting these certificates."`
	TLSServerName string `placeholder:"NAME" help:"Use TLS, expecting this name in certificates."`
}

// addressList is a flag with client addresses, and with the password and the TLS that its URLs ask for.
type addressList admin.Endpoint

func (l *addressList) UnmarshalText(text []byte) error {
	e, err := admin.ParseEndpoint(string(text))
	*l = addressList(e)
	return err
}

// endpoint reads the files that the flags name.
func (f clientFlags) endpoint() (e admin.Endpoint, err error) {
	e = admin.Endpoint(f.Addr)
	if f.PasswordFile != "" && e.Password == "" {
		if e.Password, err = secret.ReadPassword(f.PasswordFile); err != nil {
			return e, fmt.Errorf("--password-file: %w", err)
		}
	}
	if e.TLS != nil || f.TLS || f.TLSCA != "" || f.TLSServerName != "" {
		e.TLS = &tls.Config{ServerName: f.TLSServerName}
	}
	if f.TLSCA != "" {
		pem, err := secret.ReadPEM(f.TLSCA)
		if err != nil {
			return e, fmt.Errorf("--tls-ca: %w", err)
		}
		if e.TLS.RootCAs = x509.NewCertPool(); !e.TLS.RootCAs.AppendCertsFromPEM(pem) {
			return e, fmt.Errorf("--tls-ca: %s holds no certificate in PEM form", f.TLSCA)
		}
	}
	if len(e.Addrs) == 0 {
		e.Addrs = []string{localAddress(0)}
		// A cluster of dev has no password or TLS, and any majority of its replicas has one of these ports.
		for i := 1; i <= paxos.MaxVoters/2 && e.Password == "" && e.TLS == nil; i++ {
			e.Spares = append(e.Spares, localAddress(i))
		}
	}
	return e, nil
}

func localAddress(replica int) string {
	return admin.WithHost(strconv.Itoa(admin.ClientPort+replica), admin.Loopback)
}

func (f clientFlags) connect(ctx context.Context) (*admin.Conn, error) {
	endpoint, err := f.endpoint()
	if err != nil {
		return nil, err
	}
	return endpoint.Connect(ctx)
}

// keyFlags are for the commands that read or write single keys. RMWPAXOS_JSON is for reports, and leaves their output alone.
type keyFlags struct {
	clientFlags
	JSON bool `env:"RMWPAXOS_RESULT_JSON" help:"Print JSON, for errors too."`
}

// send sends one command, once.
func (f keyFlags) send(ctx context.Context, command string, args ...string) (resp.Reply, error) {
	conn, err := f.connect(ctx)
	if err != nil {
		return resp.Reply{}, err
	}
	defer conn.Close()
	return conn.Do(ctx, command, args...)
}

// count sends a command that answers with a number, and prints that.
func (f keyFlags) count(ctx context.Context, command string, args ...string) error {
	reply, err := f.send(ctx, command, args...)
	if err != nil {
		return err
	}
	return printResult(f.JSON, reply.Int)
}

func printResult[Result int64 | string](asJSON bool, result Result) error {
	if asJSON {
		return printLine(os.Stdout, map[string]Result{"result": result})
	}
	_, err := fmt.Println(result)
	return err
}
