// Mutants plants known bugs, one at a time, and shows that the tests catch each.
// It builds through overlays, so the tree is never changed. scripts/mutants starts it.
package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/alecthomas/kong"
)

type options struct {
	Only string `placeholder:"TEXT" help:"Plant only the bugs whose names contain this."`
}

func main() {
	var o options
	parsed := kong.Parse(&o, kong.Name("scripts/mutants"), kong.Description("Plants known bugs, one at a time, and shows that the tests catch each."))
	parsed.FatalIfErrorf(o.run())
}

func (o options) run() error {
	chosen := slices.DeleteFunc(mutants, func(m mutant) bool { return !strings.Contains(m.name, o.Only) })
	if len(chosen) == 0 {
		return fmt.Errorf("no mutant's name contains %q; they are listed in test/mutants/table.go", o.Only)
	}
	scratch, err := os.MkdirTemp("", "mutants")
	if err != nil {
		return err
	}
	defer os.RemoveAll(scratch) //nolint:errcheck // it is only a temporary folder

	// A test that fails anyway would catch everything.
	passed := map[tests]bool{}
	for _, m := range chosen {
		if passed[m.tests] {
			continue
		}
		if output, err := m.tests.run(""); err != nil {
			return fmt.Errorf("%s fails without any mutant: %w\n%s", m.tests.pkg, err, output)
		}
		passed[m.tests] = true
	}

	caught := 0
	for _, m := range chosen {
		if how, err := m.try(scratch); err != nil {
			fmt.Printf("FAILED  %s: %v\n", m.name, err)
		} else {
			fmt.Printf("caught  %s\n          %.150s\n", m.name, how)
			caught++
		}
	}
	fmt.Printf("%d of %d mutants were caught\n", caught, len(chosen))
	if caught < len(chosen) {
		return errors.New("not every mutant was caught")
	}
	return nil
}

// run passes the overlay, if any, in the environment, so that it reaches the binaries that tests build too.
func (t tests) run(overlay string) ([]byte, error) {
	cmd := exec.Command("go", append([]string{"test", "-vet=off", "-count=1", "-timeout=30m", "-failfast", "-run", t.pattern}, strings.Fields(t.pkg)...)...)
	if overlay != "" {
		flags, err := exec.Command("go", "env", "GOFLAGS").Output()
		if err != nil {
			return nil, err
		}
		cmd.Env = append(os.Environ(), "GOFLAGS="+strings.TrimSpace(string(flags))+" -overlay="+overlay)
	}
	return cmd.CombinedOutput()
}

// failure matches a failed test, and the first thing that it said.
var failure = regexp.MustCompile(`--- FAIL: (\S+).*\n(?:\s*--- FAIL.*\n)*\s*(?:\S+\.go:\d+: )?(.*)`)

// try returns how the mutant was caught. One that cannot be planted or built is an error.
func (m mutant) try(scratch string) (how string, err error) {
	overlay, err := m.plant(scratch)
	if err != nil {
		return "", err
	}
	output, err := m.tests.run(overlay)
	if err == nil {
		return "", fmt.Errorf("it survives the tests of %s", m.tests.pkg)
	}
	match := failure.FindSubmatch(output)
	if match == nil {
		return "", fmt.Errorf("no test ran to a verdict: %w\n%s", err, output)
	}
	return fmt.Sprintf("%s: %s", match[1], match[2]), nil
}

// plant writes the changed file, and returns the path of an overlay that puts it in place.
func (m mutant) plant(scratch string) (overlay string, err error) {
	source, err := os.ReadFile(m.file)
	if err != nil {
		return "", err
	}
	if n := bytes.Count(source, []byte(m.old)); n != 1 {
		return "", fmt.Errorf("%s has %q %d times, not once; update test/mutants/table.go", m.file, m.old, n)
	}
	original, err := filepath.Abs(m.file)
	if err != nil {
		return "", err
	}
	changed, overlay := filepath.Join(scratch, "mutant.go"), filepath.Join(scratch, "overlay.json")
	replacements, err := json.Marshal(struct{ Replace map[string]string }{map[string]string{original: changed}})
	return overlay, errors.Join(err,
		os.WriteFile(changed, bytes.Replace(source, []byte(m.old), []byte(m.new), 1), 0o600),
		os.WriteFile(overlay, replacements, 0o600))
}
