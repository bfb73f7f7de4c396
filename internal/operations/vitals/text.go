package vitals

import (
	"fmt"
	"io"
	"slices"
	"strings"
)

// textFormat is the one that every Prometheus scraper reads.
const textFormat = "text/plain; version=0.0.4; charset=utf-8"

var (
	helpEscapes  = strings.NewReplacer(`\`, `\\`, "\n", `\n`)
	labelEscapes = strings.NewReplacer(`\`, `\\`, "\n", `\n`, `"`, `\"`)
)

// writeText sorts the metrics, since the samples of one name must stand together.
func writeText(w io.Writer, metrics []Metric) {
	slices.SortStableFunc(metrics, func(a, b Metric) int { return strings.Compare(a.Name, b.Name) })
	for i, m := range metrics {
		if i == 0 || m.Name != metrics[i-1].Name {
			kind := "gauge"
			if m.Counter {
				kind = "counter"
			}
			fmt.Fprintf(w, "# HELP %s %s\n# TYPE %[1]s %[3]s\n", m.Name, helpEscapes.Replace(m.Help), kind)
		}
		fmt.Fprintf(w, "%s%s %g\n", m.Name, labelText(m.Labels), m.Value)
	}
}

func labelText(labels []string) string {
	if len(labels) == 0 {
		return ""
	}
	var pairs []string
	for label := range slices.Chunk(labels, 2) {
		pairs = append(pairs, label[0]+`="`+labelEscapes.Replace(strings.ToValidUTF8(label[1], "\uFFFD"))+`"`)
	}
	slices.Sort(pairs)
	return "{" + strings.Join(pairs, ",") + "}"
}
