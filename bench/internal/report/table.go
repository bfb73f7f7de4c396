package report

import (
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"
)

// table has its heading in the first row.
type table [][]string

// number shows at least three significant digits, and no exponent.
func number(v float64) string {
	if v == 0 {
		return "0"
	}
	return strconv.FormatFloat(v, 'f', min(max(2-int(math.Floor(math.Log10(math.Abs(v)))), 0), 4), 64)
}

func (s Spread) String() string {
	if s.Min == s.Max {
		return number(s.Median)
	}
	return fmt.Sprintf("%s (%s–%s)", number(s.Median), number(s.Min), number(s.Max))
}

// brief shows half the range as a share of the median.
func (s Spread) brief() string {
	if s.Min == s.Max || s.Median == 0 {
		return s.median()
	}
	return fmt.Sprintf("%s ±%.0f%%", number(s.Median), 50*(s.Max-s.Min)/s.Median)
}

func (s Spread) median() string {
	if s == (Spread{}) {
		return ""
	}
	return number(s.Median)
}

func countText(n int64) string {
	if n == 0 {
		return ""
	}
	return strconv.FormatInt(n, 10)
}

func rowTable(rows []Row) table {
	t := table{{"load", "ops/s", "p50 µs", "p99 µs", "p99.9 µs", "one round trip %", "server CPU µs/op", "client CPU µs/op", "datagrams/op", "bytes/op", "failed", "unsent"}}
	for _, r := range rows {
		t = append(t, []string{
			r.Name, r.Throughput.brief(), r.P50.brief(), r.P99.median(), r.P999.median(), r.OneRoundTrip.median(),
			r.ServerCPU.median(), r.OwnCPU.median(), r.Datagrams.median(), r.Bytes.median(), countText(r.Failed), countText(r.Unsent),
		})
	}
	return t
}

func figureTable(figures []Figure) table {
	t := table{{"figure", "median (range)"}}
	for _, f := range figures {
		t = append(t, []string{f.Name, strings.TrimSpace(f.Measured.String() + " " + f.Unit)})
	}
	return t
}

func partTable(parts []Part) table {
	t := table{{"part of a write", "µs (range)"}}
	for _, p := range parts {
		t = append(t, []string{p.Name + ": " + p.Meaning, p.Micros.String()})
	}
	return t
}

func checkTable(checks []Check) table {
	t := table{{"check", "result"}}
	for _, c := range checks {
		result := "FAILED"
		if c.Passed {
			result = "ok"
		}
		t = append(t, []string{c.Name, result})
	}
	return t
}

// write leaves out empty columns, and a table without rows.
func (t table) write(w io.Writer, markdown bool) {
	if len(t) == 1 {
		return
	}
	lines := make([][]string, len(t))
	var rule []string
	for column := range t[0] {
		if !slices.ContainsFunc(t[1:], func(row []string) bool { return row[column] != "" }) {
			continue
		}
		width := 3
		for _, row := range t {
			width = max(width, utf8.RuneCountInString(row[column]))
		}
		dashes := strings.Repeat("-", width-1) + ":"
		if column == 0 {
			dashes, width = strings.Repeat("-", width), -width
		}
		rule = append(rule, dashes)
		for i, row := range t {
			lines[i] = append(lines[i], fmt.Sprintf("%*s", width, row[column]))
		}
	}
	if markdown {
		lines = slices.Insert(lines, 1, rule)
	}
	for _, cells := range lines {
		if markdown {
			fmt.Fprintf(w, "| %s |\n", strings.Join(cells, " | "))
		} else {
			fmt.Fprintln(w, strings.TrimRight(strings.Join(cells, "  "), " "))
		}
	}
	fmt.Fprintln(w)
}
