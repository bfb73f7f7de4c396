package report

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

const legend = `Figures are medians of the repeats, and ± is half their range. Ratios are taken round by round.
"one round trip" is the share of writes that needed no more. "server CPU" is the CPU time of the server processes on this
host, polling included, and "client CPU" that of the benchmark's process, with any replica embedded in it.
Datagrams and their bytes are those that all replicas sent.

`

// page writes plain text or Markdown.
type page struct {
	io.Writer
	markdown bool
}

var markdownEscapes = strings.NewReplacer(`\`, `\\`, "`", "\\`", "*", `\*`, "_", `\_`, "[", `\[`, "<", `\<`, "|", `\|`, "&", `\&`, "\n", " ")

func (p page) heading(title string) {
	if p.markdown {
		fmt.Fprintf(p, "## %s\n\n", title)
	} else {
		fmt.Fprintf(p, "== %s\n\n", title)
	}
}

func (p page) list(items []string) {
	for _, item := range items {
		if p.markdown {
			item = "- " + markdownEscapes.Replace(item)
		}
		fmt.Fprintln(p, item)
	}
	if len(items) > 0 {
		fmt.Fprintln(p)
	}
}

func (p page) setup(r *Report) {
	var items []string
	for _, fact := range r.Setup {
		items = append(items, fact.Name+": "+fact.Value)
	}
	p.list(items)
}

func (p page) section(s *Section) {
	p.heading(s.Name + ": " + s.Title)
	p.list(s.Notes)
	checkTable(s.Checks).write(p, p.markdown)
	rowTable(s.Rows).write(p, p.markdown)
	figureTable(s.Figures).write(p, p.markdown)
	partTable(s.Parts).write(p, p.markdown)
	if s.Skipped != "" {
		p.list([]string{"Skipped: " + s.Skipped})
	}
	if s.Error != "" {
		p.list([]string{"FAILED: " + s.Error})
	}
	for _, plot := range s.Plots {
		if p.markdown {
			fmt.Fprintf(p, "![%s](%s.png)\n\n", markdownEscapes.Replace(plot.Title), plot.Name)
		}
	}
}

// WriteSetup, WriteText for each section, and WriteLegend make up the text form, which can so appear as the run goes on.
func (r *Report) WriteSetup(w io.Writer) { page{Writer: w}.setup(r) }

// WriteText shows the section's tables.
func (s *Section) WriteText(w io.Writer) { page{Writer: w}.section(s) }

// WriteLegend explains the columns of the loads, if there are any.
func (r *Report) WriteLegend(w io.Writer) {
	if slices.ContainsFunc(r.Sections, func(s *Section) bool { return len(s.Rows) > 0 }) {
		fmt.Fprint(w, legend)
	}
}

// WriteJSON writes the whole report.
func (r *Report) WriteJSON(w io.Writer) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(r)
}

// Save writes NAME.md, NAME.json and the plots into dir.
func (r *Report) Save(dir, name string) error {
	var markdown, data bytes.Buffer
	p := page{&markdown, true}
	fmt.Fprintf(p, "# RMWPaxos, measured on %s\n\n", r.Started.Format("2006-01-02 15:04 MST"))
	p.setup(r)
	r.WriteLegend(p)
	errs := []error{r.WriteJSON(&data)}
	for _, s := range r.Sections {
		p.section(s)
		for _, plot := range s.Plots {
			errs = append(errs, plot.save(dir))
		}
	}
	base := filepath.Join(dir, name)
	return errors.Join(append(errs, os.WriteFile(base+".md", markdown.Bytes(), 0o644), os.WriteFile(base+".json", data.Bytes(), 0o644))...)
}
