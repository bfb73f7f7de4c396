package main

import (
	"fmt"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/alecthomas/kong"
)

// understood parses a line whose words are separated by |, and returns each flag and argument as it was read.
func understood(typed string) (map[string]string, error) {
	parser := newParser()
	readEnvironment(parser.Model.Node)
	line, _, err := parse(parser, strings.Split(typed, "|"))
	if err != nil {
		return nil, fmt.Errorf("%s", explainUsage(err, line))
	}
	read := map[string]string{}
	for node := line.command; node != nil; node = node.Parent {
		for _, value := range node.Values() {
			if target := reflect.Indirect(value.Target); target.IsValid() {
				read[value.Name] = fmt.Sprint(target)
				if list, ok := reflect.TypeAssert[addressList](target); ok {
					read[value.Name] = strings.Join(list.Addrs, ",")
				}
			}
		}
	}
	return read, nil
}

func wantRead(t *testing.T, typed, name, want string) {
	t.Helper()
	if read, err := understood(typed); err != nil || read[name] != want {
		t.Errorf("%s: %s is %q, %v; want %q", typed, name, read[name], err, want)
	}
}

func TestInputAsPeopleTypeIt(t *testing.T) {
	t.Setenv("HOME", "/home/ann")
	for _, c := range [][3]string{
		{"dev|--durability|PAGE", "durability", "page"},
		{"serve|--data=x|--log-level| Warning", "log-level", "warn"},
		{"serve|--data=x|--timeout|2S", "timeout", "2s"},
		{"lock|--ttl|1d|k|true", "ttl", "24h0m0s"},
		{"lock|k|--wait|5 min|--|true", "wait", "5m0s"},
		{"dev|--insecure=Off", "insecure", "false"},
		{"dev|--insecure|off", "insecure", "false"},
		{"get|--tls|off", "key", "off"},
		{"DEV|--Max_Value|1K", "max-value", "1KiB"},
		{"dev|--mtu|9k", "mtu", "9000"},
		{"dev|--mtu|1500 bytes", "mtu", "1500"},
		{"dev|--rdma-partition|0x8001", "rdma-partition", "32769"},
		{"dev|--listen|6380", "listen", "127.0.0.1:6380"},
		{"dev|--listen|redis://localhost:1/", "listen", "localhost:1"},
		{"serve|--data=x|--http|http://a:1", "http", "a:1"},
		{"serve|--data=x|--join|7946, a", "join", "[127.0.0.1:7946 a]"},
		{"bench-host|--listen|7950", "listen", "127.0.0.1:7950"},
		{"--addr|redis://a:1,2|member|add|d", "addr", "a:1,127.0.0.1:2"},
		{"incr|n|-5", "amount", "-5"},
		{"incr|n|-1,000|--tls", "amount", "-1000"},
		{"incr|n|010", "amount", "10"},
		{"set|k|-1.5", "value", "-1.5"},
		{"set| K |--|--tls", "value", "--tls"},
		{"set| ~/K |v", "key", " ~/K "},
		{"bench|counter|--repeats|1|kill", "workload", "[counter kill]"},
		{"bench|fast-write|--clients|1, 4", "clients", "[1 4]"},
		{"del|a|--tls|b|--|-c", "key", "[a b -c]"},
		{"lock|k|--|git|--ttl|--|x", "command", "[git --ttl -- x]"},
		{"lock|k|true|--ttl|5s", "ttl", "5s"},
		{"serve|--data=~/x.rmw", "data", "/home/ann/x.rmw"},
		{"serve|--data=~x.rmw", "data", "~x.rmw"},
		{"salvage|~/a|~/b", "datafile", "[/home/ann/b]"},
		{"qualify|~", "dir", "/home/ann"},
	} {
		wantRead(t, c[0], c[1], c[2])
	}
	for typed, want := range map[string]string{
		"lock|--ttl|30|k|true":            "such as 500ms, 30s",
		"dev|--insecure=maybe":            "neither on nor off",
		"dev|--replicas|-1":               "1 to 9",
		"dev|--dir|--insecure":            "--dir needs a value",
		"dev|--listen|rediss://a":         "TLS and the password have flags",
		"lock|k|git|checkout|--|file":     "put --",
		"lock|k|curl|--addr|1|elsewhere":  "put --",
		"safe-to-stop|--addr|6380,6381":   "only the replica",
		"--replicas|3|status":             "unknown flag --replicas",
		"serve|--data=x|--durability|ssd": "must be one of",
		"incr|n|--ttl|1d":                 "unknown flag --ttl; it is for set, cas, lock\n",
		"get|k|-p|6381":                   "give the replica as --addr HOST:PORT; if it is an argument, put --",
		"get|k|-h|10.0.0.1":               "give the replica as --addr HOST:PORT",
		"status|--port=6381":              "give the replica as --addr HOST:PORT",
		"serve|--data=x|--port|6381":      "give the address as --listen HOST:PORT",
		"status|-a|secret":                "put the password in a file, and give --password-file",
		"status|--cacert|ca.crt":          "give the authority as --tls-ca",
	} {
		if _, err := understood(typed); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v; want an error with %q", typed, err, want)
		}
	}
}

// A new flag is forgiving by its type and placeholder, so one that names a path or an address must say so.
func TestEveryFlagWithTextSaysWhatItHolds(t *testing.T) {
	for _, command := range newParser().Model.Leaves(true) {
		for _, flag := range allFlags(command) {
			if flag.Target.Kind() == reflect.String && flag.Enum == "" && !flag.Hidden && flag.Tag.PlaceHolder == "" {
				t.Errorf("%s --%s has no placeholder", command.FullPath(), flag.Name)
			}
		}
	}
}

type exactWord string

func (w *exactWord) UnmarshalText(text []byte) error {
	if *w = exactWord(text); *w != "auto" {
		return os.ErrInvalid
	}
	return nil
}

func TestATypeOfItsOwnIsForgivenToo(t *testing.T) {
	var flags struct{ Word *exactWord }
	if _, err := kong.Must(&flags, forgivingValues()...).Parse([]string{"--word= AUTO"}); err != nil || *flags.Word != "auto" {
		t.Errorf("%v, %v", flags.Word, err)
	}
}

func TestDataUnderADirectoryNamedTildeIsFoundAgain(t *testing.T) {
	t.Chdir(t.TempDir())
	must(t, os.Mkdir("~", 0o700))
	must(t, os.WriteFile("~/x.rmw", nil, 0o600))
	wantRead(t, "serve|--data=~/x.rmw", "data", "~/x.rmw")
}

func TestVariablesAsEnvFilesLeaveThem(t *testing.T) {
	for name, value := range map[string]string{
		"DATA": "a.rmw  # the data\r", "KEY_FILE": "disk # 2/key\r", "REGISTERS": "\r", "INSECURE": "off ", "LISTEN": `"6390"`, "TIMEOUT": "'2 s'\r", "RDMA_PORT": "tcp://10.0.0.1:1",
	} {
		t.Setenv(variablePrefix+name, value)
	}
	for name, want := range map[string]string{
		"data": "a.rmw", "key-file": "disk # 2/key", "registers": "", "insecure": "false", "listen": "127.0.0.1:6390", "timeout": "2s", "rdma-port": "0",
	} {
		wantRead(t, "serve", name, want)
	}
	t.Setenv("RMWPAXOS_ADDR", "redis://:secret@a/1")
	if _, err := understood("status"); err == nil || strings.Contains(err.Error(), "secret") {
		t.Errorf("a bad URL with a password: %v", err)
	}
}

func TestUnknownVariablesAreNamedWithTheNearestKnown(t *testing.T) {
	for _, setting := range []string{
		"SERVICE_HOST=10.0.0.1", "SERVICE_PORT=6380", "SERVICE_PORT_REDIS=6380", "PORT=tcp://10.0.0.1:6380", "PORT_6380_TCP=tcp://10.0.0.1:6380",
		"PORT_7946_UDP_ADDR=10.0.0.1", "PEERS_SERVICE_HOST=10.0.0.2", "LOCK_TOKEN=7", "BENCH_ADDR=a", "WAIT=1s",
	} {
		name, value, _ := strings.Cut(setting, "=")
		t.Setenv(variablePrefix+name, value)
	}
	want := strayVariables{
		{"RMWPAXOS_TLS_CERT_FILE", "RMWPAXOS_TLS_CERT"}, {"RMWPAXOS_TLS_KEY_FILE", "RMWPAXOS_TLS_KEY"}, {"RMWPAXOS_PASSWORD", "RMWPAXOS_PASSWORD_FILE"},
		{"RMWPAXOS_BOOTSTARP", "RMWPAXOS_BOOTSTRAP"}, {"RMWPAXOS_KEYFILE", "RMWPAXOS_KEY_FILE"}, {"rmwpaxos_listen", "RMWPAXOS_LISTEN"},
	}
	for _, v := range want {
		t.Setenv(v.name, "x")
	}
	if got := readEnvironment(newParser().Model.Node); !slices.Equal(got, want) {
		t.Errorf("got %q\nwant %q", got, want)
	}
}

func TestAURLThatLacksItsFlagKeepsItsPasswordHidden(t *testing.T) {
	for _, typed := range []string{"status|redis://:hunter2@a:1", "rediss://default:hunter2@a:1|get|k"} {
		if _, err := understood(typed); err == nil || strings.Contains(err.Error(), "hunter2") || !strings.Contains(err.Error(), "@a:1") {
			t.Errorf("%s: %v", typed, err)
		}
	}
}
