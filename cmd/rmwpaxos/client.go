package main

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/secret"
	"github.com/rmwpaxos/rmwpaxos/internal/redis/resp"
)

// clientFlags are embedded by every command that talks to a cluster.
type clientFlags struct {
	Addr addressList `default:"127.0.0.1:6380" placeholder:"HOST:PORT,…" help:"Client addresses of replicas, tried in order (default ${default})."`
	accessFlags
}

// accessFlags are what a replica's client port may ask for.
type accessFlags struct {
	PasswordFile  string `placeholder:"PATH" help:"File with the client password."`
	TLS           bool   `help:"Connect with TLS."`
	TLSCA         string `name:"tls-ca" placeholder:"PATH" help:"Trust the certificates in this PEM file, not the system's. Implies --tls."`
	TLSServerName string `placeholder:"NAME" help:"Expect this name in every replica's certificate. Implies --tls."`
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
	return e, nil
}

func (f clientFlags) connect(ctx context.Context) (*admin.Conn, error) {
	endpoint, err := f.endpoint()
	if err != nil {
		return nil, err
	}
	return endpoint.Connect(ctx)
}

// write sends one command that changes something, and prints its reply.
func (f clientFlags) write(ctx context.Context, command string, args ...string) error {
	conn, err := f.connect(ctx)
	if err != nil {
		return err
	}
	defer conn.Close()
	reply, err := conn.Do(ctx, command, args...)
	switch {
	case err != nil:
	case reply.Kind == resp.Integer:
		_, err = fmt.Println(reply.Int)
	default:
		_, err = fmt.Println(string(reply.Bytes))
	}
	return err
}
