package report

import (
	"fmt"
	"image/color"
	"os"
	"path/filepath"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/plotutil"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgimg"
)

// fewPoints is the most that get a symbol and a tick each.
const fewPoints = 16

// Plot is a chart of lines. An axis whose label ends in "(µs)" is drawn with the units that suit its times.
type Plot struct {
	// Name is that of the file, without .png.
	Name   string `json:"name"`
	Title  string `json:"title"`
	XLabel string `json:"x_label"`
	YLabel string `json:"y_label"`
	LogX   bool   `json:"log_x"`
	LogY   bool   `json:"log_y"`
	// Categories, if set, name the places 0, 1, 2 and so on of the x axis.
	Categories []string `json:"categories,omitempty"`
	// Bars draws the times of one line end to end, a bar for each category.
	Bars   bool    `json:"bars,omitempty"`
	Lines  []Line  `json:"lines"`
	Events []Event `json:"events,omitempty"`
}

// Line is one series.
type Line struct {
	Name   string  `json:"name"`
	Points []Point `json:"points"`
}

// Point is drawn at its median, with a bar for its range.
type Point struct {
	X float64 `json:"x"`
	Y Spread  `json:"y"`
}

// Event marks a place on the x axis.
type Event struct {
	X    float64 `json:"x"`
	Name string  `json:"name"`
}

// Add appends a point to the named line. It leaves out one that the axis cannot show.
func (p *Plot) Add(line string, x float64, y Spread) {
	if p.LogY && y.Min <= 0 {
		return
	}
	i := slices.IndexFunc(p.Lines, func(l Line) bool { return l.Name == line })
	if i < 0 {
		i, p.Lines = len(p.Lines), append(p.Lines, Line{Name: line})
	}
	p.Lines[i].Points = append(p.Lines[i].Points, Point{x, y})
}

// Len, XY and YError let the plotters read a line.
func (l Line) Len() int { return len(l.Points) }

func (l Line) XY(i int) (x, y float64) { return l.Points[i].X, l.Points[i].Y.Median }

func (l Line) YError(i int) (below, above float64) {
	y := l.Points[i].Y
	return y.Median - y.Min, y.Max - y.Median
}

// palette is Okabe and Ito's, which the colour-blind can tell apart.
var palette = []color.RGBA{{0, 114, 178, 255}, {213, 94, 0, 255}, {0, 158, 115, 255}, {204, 121, 167, 255}, {230, 159, 0, 255}, {86, 180, 233, 255}}

func (p Plot) save(dir string) error {
	const width, height, legendWidth, margin = 9 * vg.Inch, 4.5 * vg.Inch, 2.2 * vg.Inch, vg.Inch / 8
	chart, legend := plot.New(), plot.NewLegend()
	chart.Title.Text = p.Title
	chart.Title.Padding, legend.Top, legend.Left, legend.Padding = margin, true, true, margin/2
	for _, f := range []*font.Font{
		&chart.Title.TextStyle.Font, &legend.TextStyle.Font,
		&chart.X.Label.TextStyle.Font, &chart.Y.Label.TextStyle.Font, &chart.X.Tick.Label.Font, &chart.Y.Tick.Label.Font,
	} {
		f.Variant = "Sans"
	}
	legend.TextStyle.Font.Size = 10
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = color.Gray{Y: 225}, color.Gray{Y: 225}
	chart.Add(grid)
	var err error
	right := margin + legendWidth
	if p.Bars {
		err, right = p.addBars(chart), margin
	} else {
		err = p.addLines(chart, &legend)
	}
	if err != nil {
		return fmt.Errorf("plot %s: %w", p.Name, err)
	}

	image := vgimg.NewWith(vgimg.UseWH(width, height), vgimg.UseDPI(120))
	chart.Draw(draw.Crop(draw.New(image), margin, -right, margin, -margin))
	legend.Draw(draw.Crop(draw.New(image), width-legendWidth, 0, 0, -4*margin))
	file, err := os.Create(filepath.Join(dir, p.Name+".png"))
	if err != nil {
		return err
	}
	if _, err := (vgimg.PngCanvas{Canvas: image}).WriteTo(file); err != nil {
		_ = file.Close()
		return err
	}
	return file.Close()
}

func (p Plot) addLines(chart *plot.Plot, legend *plot.Legend) error {
	for i, l := range p.Lines {
		line, symbols, err := plotter.NewLinePoints(l)
		if err != nil {
			return err
		}
		bars, _ := plotter.NewYErrorBars(l) // It refuses only what NewLinePoints did.
		ink := palette[i%len(palette)]
		line.Color, symbols.Color, bars.Color, symbols.Shape, line.Width, symbols.Radius = ink, ink, ink, plotutil.Shape(i), 1.5, 3
		if chart.Add(line); l.Len() <= fewPoints {
			chart.Add(symbols, bars)
			legend.Add(l.Name, line, symbols)
		} else {
			legend.Add(l.Name, line)
		}
	}
	p.scale(chart)
	for i, event := range p.Events {
		mark := &plotter.Line{XYs: plotter.XYs{{X: event.X, Y: chart.Y.Min}, {X: event.X, Y: chart.Y.Max}}, LineStyle: plotter.DefaultLineStyle}
		mark.Dashes = plotutil.Dashes(1 + i)
		chart.Add(mark)
		legend.Add(event.Name, mark)
	}
	return nil
}
