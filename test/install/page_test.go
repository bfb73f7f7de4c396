//go:build integration && linux

package install_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// block is fenced code in a Markdown page, under the nearest heading.
type block struct{ heading, language, code string }

func readBlocks(t *testing.T, page string) (blocks []block) {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(checkout, page))
	must(t, err)
	var current block
	inside := false
	for line := range strings.Lines(string(text)) {
		language, fence := strings.CutPrefix(line, "```")
		switch {
		case fence && inside:
			blocks, inside = append(blocks, current), false
		case fence:
			current.language, current.code, inside = strings.TrimSpace(language), "", true
		case inside:
			current.code += line
		case strings.HasPrefix(line, "#"):
			current.heading = strings.Trim(line, "# \n")
		}
	}
	return blocks
}

// fromReadme returns the README's one block that has the given words.
func fromReadme(t *testing.T, words string) string {
	t.Helper()
	var found []string
	for _, b := range readBlocks(t, "README.md") {
		if strings.Contains(b.code, words) {
			found = append(found, strings.TrimSpace(b.code))
		}
	}
	if len(found) != 1 {
		t.Fatalf("README.md has %d blocks with %q, want 1", len(found), words)
	}
	return found[0]
}
