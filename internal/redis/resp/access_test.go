package resp

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/internal/redis/command"
)

func untouchable(t *testing.T) register.Engine {
	return hook(func(requests []*register.Request, pass func(...*register.Request)) {
		t.Errorf("a request for %q reached the engine", requests[0].Key)
		pass(requests...)
	})
}

var echoAdmin = map[string]AdminFunc{"RMW.ECHO": func(_ context.Context, args [][]byte) ([]byte, error) {
	if len(args) != 1 {
		return nil, errors.New("one argument,\r\nplease")
	}
	return args[0], nil
}}

func TestNothingRunsWithoutThePassword(t *testing.T) {
	log, err := os.Create(filepath.Join(t.TempDir(), "log"))
	must(t, err)
	t.Cleanup(func() { must(t, log.Close()) })
	s := start(t, Config{Engine: untouchable(t), Password: "sesame", Admin: echoAdmin, Log: slog.New(slog.NewTextHandler(log, nil))})
	p := s.connect()
	p.run("AUTH sesam; AUTH admin sesame; HELLO 2 AUTH default sesam; HELLO 2; rmw.echo x",
		"WRONGPASS…", "WRONGPASS…", "WRONGPASS…", "NOAUTH…", "NOAUTH…")
	for _, spec := range command.All() {
		if spec.Name == "exec" {
			p.run("EXEC", "EXECABORT Transaction discarded because of: NOAUTH…")
		} else if !spec.Has(command.BeforeAuth) {
			p.run(spec.Name+strings.Repeat(" 1", max(spec.Arity, -spec.Arity)-1), "NOAUTH Authentication required.")
		}
	}
	p.run("AUTH sesame; rmw.echo x; RMW.ECHO; RESET; GET k", "OK", "x", "ERR one argument,  please", "RESET", "NOAUTH…")
	p.run("HELLO 2 AUTH default sesame; COMMAND INFO rmw.echo", "[server redis…", "[[rmw.echo -1 …")

	stranger := s.connect()
	stranger.run("*2\r\n$4\r\nAUTH\r\n$20000", "ERR Protocol error: invalid bulk length: the limit is 16384 bytes for a request before AUTH")
	stranger.expectClosed()
	if text, _ := os.ReadFile(log.Name()); !strings.Contains(string(text), "wrong") || strings.Contains(string(text), "sesam") {
		t.Errorf("the log should tell of the attempt, without the password: %s", text)
	}
}

func TestHTTPRunsNothing(t *testing.T) {
	s := start(t, Config{Engine: untouchable(t)})
	for _, head := range []string{"POST / HTTP/1.1", "GET /k HTTP/1.0", "SET /k HTTP/1.1", "PRI * HTTP/2.0", "host: a"} {
		p := s.connect()
		p.run(head+"; ; SET k v", "ERR Protocol error: this is the Redis port…")
		p.expectClosed()
	}
}

func certificates() (server, client *tls.Config) {
	issuer := httptest.NewTLSServer(nil)
	defer issuer.Close()
	return &tls.Config{Certificates: issuer.TLS.Certificates}, issuer.Client().Transport.(*http.Transport).TLSClientConfig
}

func words(line string) (args [][]byte) {
	for word := range strings.FieldsSeq(line) {
		args = append(args, []byte(word))
	}
	return args
}

func TestClientOverTLS(t *testing.T) {
	serverTLS, clientTLS := certificates()
	s := start(t, Config{TLS: serverTLS, Password: "sesame", Engine: failing(map[string]error{
		"down": register.ErrUnavailable, "lost": register.ErrUncertain, "full": register.ErrFull,
	})})
	for _, wrong := range []ClientOptions{{Password: "sesame"}, {Password: "x", TLS: clientTLS}, {Password: "sesame", TLS: &tls.Config{}}} {
		if _, err := DialClient(t.Context(), s.addr, wrong); err == nil || errors.Is(err, register.ErrUncertain) {
			t.Errorf("%+v gives %v", wrong, err)
		}
	}
	client, err := DialClient(t.Context(), s.addr, ClientOptions{Password: "sesame", TLS: clientTLS})
	must(t, err)
	defer func() { must(t, client.Close()) }()

	outcomes := map[string]error{
		"INCR k": nil, "INCR down": register.ErrUnavailable, "INCR lost": register.ErrUncertain,
		"INCR full": register.ErrFull, "SETRANGE k 2000000 x": register.ErrTooLarge,
	}
	for request, want := range outcomes {
		_, err := client.Do(t.Context(), words(request)...)
		for _, other := range outcomes {
			if errors.Is(err, other) != errors.Is(want, other) {
				t.Errorf("%s gives %v, want %v", request, err, want)
			}
		}
	}
	if reply, err := client.Do(t.Context(), words("MGET k absent")...); err != nil || show(reply) != "[1 nil]" {
		t.Errorf("got %v, %v", reply, err)
	}
}

func TestClientThatGivesUpSaysUncertainAndSendsNoMore(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	release := make(chan struct{})
	defer close(release)
	s := start(t, Config{Engine: hook(func(requests []*register.Request, pass func(...*register.Request)) {
		cancel()
		<-release
		pass(requests...)
	})})
	client, err := DialClient(ctx, s.addr, ClientOptions{})
	must(t, err)
	if _, err := client.Do(ctx, words("INCR k")...); !errors.Is(err, register.ErrUncertain) || !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	if _, err := client.Do(t.Context(), words("INCR k")...); !errors.Is(err, register.ErrUnavailable) || errors.Is(err, register.ErrUncertain) {
		t.Errorf("then got %v", err)
	}
}
