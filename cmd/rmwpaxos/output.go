package main

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"
)

// listenerPatience is how long serve and dev wait for whoever takes their output.
const listenerPatience = time.Second

// surviveClosedOutput turns SIGPIPE into a failed write. Output that nobody reads is no reason to stop serving.
func surviveClosedOutput() { signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE) }

// briefly runs tell, and leaves it behind if it blocks.
func briefly(tell func()) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		tell()
	}()
	select {
	case <-done:
	case <-time.After(listenerPatience):
	}
}

// say prints without depending on a reader.
func say(w io.Writer, format string, args ...any) {
	briefly(func() { fmt.Fprintf(w, format, args...) })
}

func complain(err error) {
	fmt.Fprintf(os.Stderr, "rmwpaxos: %s\n", strings.TrimPrefix(err.Error(), "rmwpaxos: "))
}

// lastWords reports the error of a command that must exit even if its standard error is full.
func lastWords(err error) error {
	if err == nil {
		return nil
	}
	briefly(func() { complain(err) })
	return exitStatus(exitFailure)
}

// reportFlags are for the commands that print a report.
type reportFlags struct {
	JSON bool `help:"Print JSON, for errors too."`
}

func printJSON[Report any](report Report) error { return encodeJSON(os.Stdout, report, "  ") }

// printLine prints JSON on one line.
func printLine[Line any](w io.Writer, line Line) error { return encodeJSON(w, line, "") }

func encodeJSON[Value any](w io.Writer, value Value, indent string) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", indent)
	encoder.SetEscapeHTML(false)
	return encoder.Encode(value)
}
