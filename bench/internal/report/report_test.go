package report

import (
	"encoding/json"
	"image/png"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/plot"
)

func TestSpread(t *testing.T) {
	for _, c := range []struct {
		values []float64
		want   Spread
	}{
		{nil, Spread{}},
		{[]float64{7}, Spread{7, 7, 7}},
		{[]float64{100, 1, 2}, Spread{2, 1, 100}},
		{[]float64{4, 1, 100, 2}, Spread{3, 1, 100}},
	} {
		if got := SpreadOf(c.values); got != c.want {
			t.Errorf("SpreadOf(%v) = %#v, want %#v", c.values, got, c.want)
		}
	}
}

func TestRatiosPairTheRounds(t *testing.T) {
	if got := Ratios([]float64{20, 2, 9}, []float64{10, 1, 3}); !slices.Equal(got, []float64{2, 2, 3}) {
		t.Errorf("got %v", got)
	}
	for _, below := range [][]float64{nil, {1}, {1, 0}} {
		if got := Ratios([]float64{1, 2}, below); got != nil {
			t.Errorf("over %v: got %v, want none", below, got)
		}
	}
}

func TestAxesReadAsPeopleDo(t *testing.T) {
	for _, c := range []struct {
		low, high float64
		want      string
	}{
		{12, 900, "10 µs, 20 µs, 50 µs, 100 µs, 200 µs, 500 µs, 1 ms"},
		{700, 2e6, "100 µs, 1 ms, 10 ms, 100 ms, 1 s, 10 s"},
		{0.5, 0.5, "0.5 µs, 1 µs"},
	} {
		chart := plot.New()
		chart.Y.Min, chart.Y.Max = c.low, c.high
		Plot{YLabel: "latency (µs)", LogY: true}.scale(chart)
		var labels []string
		for _, tick := range chart.Y.Tick.Marker.Ticks(chart.Y.Min, chart.Y.Max) {
			if !tick.IsMinor() {
				labels = append(labels, tick.Label)
			}
		}
		if got := strings.Join(labels, ", "); got != c.want || chart.Y.Label.Text != "latency" {
			t.Errorf("%g to %g: %s has %s", c.low, c.high, chart.Y.Label.Text, got)
		}
	}
}

func TestCSVHasANumberToALine(t *testing.T) {
	r := Report{Sections: []*Section{{
		Name: "x", Rows: []Row{{Name: "=a, b", P50: Spread{10, 9.5, 100}, Failed: 2}},
		Parts: []Part{{Name: "waking"}}, Figures: []Figure{{Name: "p50 over", Measured: Spread{1.5, 1, 2}, Unit: "×"}},
	}}}
	var text strings.Builder
	want := `workload,load,measure,unit,median,min,max
x,"'=a, b",p50,us,10,9.5,100
x,"'=a, b",failed,ops,2,2,2
x,parts of one write,waking,us,0,0,0
x,,p50 over,ratio,1.5,1,2
`
	if err := r.WriteCSV(&text); err != nil || text.String() != want {
		t.Errorf("got %v and\n%s", err, &text)
	}
}

func TestTablesLeaveOutWhatWasNotMeasured(t *testing.T) {
	s := Section{
		Name: "x", Title: "y",
		Rows:    []Row{{Name: "load a", Throughput: Spread{12345, 11111, 13580}, P50: Spread{9.876, 9.876, 9.876}}},
		Figures: []Figure{{Name: "ratio", Measured: Spread{1.5, 1.25, 2}, Unit: "×", Target: Target{AtMost: 1.3}}},
	}
	var text strings.Builder
	s.WriteText(&text)
	want := `== x: y

load         ops/s  p50 µs
load a  12345 ±10%    9.88

figure      median (range)
ratio   1.50 (1.25–2.00) ×

`
	if text.String() != want {
		t.Errorf("got\n%swant\n%s", &text, want)
	}
}

func TestSave(t *testing.T) {
	lone, flat := Plot{Name: "lone", LogX: true, LogY: true}, Plot{Name: "flat", Events: []Event{{1, "kill"}}}
	lone.Add("a", 1, Spread{10, 10, 10})
	lone.Add("a", 2, Spread{}) // A logarithmic axis has no place for it.
	flat.Add("a", 1, Spread{})
	flat.Add("a", 2, Spread{})
	r := &Report{Format: Format, Sections: []*Section{{Name: "x", Error: "<b>|\n# no", Plots: []Plot{lone, flat}}}}
	dir := t.TempDir()
	if err := r.Save(dir, "report"); err != nil {
		t.Fatal(err)
	}
	read := func(name string) string {
		data, err := os.ReadFile(filepath.Join(dir, name))
		if err != nil {
			t.Fatal(err)
		}
		return string(data)
	}
	for _, name := range []string{"lone.png", "flat.png"} {
		if _, err := png.Decode(strings.NewReader(read(name))); err != nil || !strings.Contains(read("report.md"), "("+name+")") {
			t.Errorf("%s is not linked, or not an image: %v", name, err)
		}
	}
	if want := `\<b>\| # no`; !strings.Contains(read("report.md"), want) {
		t.Errorf("the Markdown lacks %s:\n%s", want, read("report.md"))
	}
	var back Report
	if err := json.Unmarshal([]byte(read("report.json")), &back); err != nil || !reflect.DeepEqual(&back, r) {
		t.Errorf("the JSON reads back as %+v, %v", back, err)
	}
}
