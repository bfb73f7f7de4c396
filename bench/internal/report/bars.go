package report

import (
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// addBars lays the categories' times end to end, from the top down.
func (p Plot) addBars(chart *plot.Plot) error {
	var starts, lengths plotter.Values
	var labels plotter.XYLabels
	points, end := p.Lines[0].Points, 0.0
	for i, point := range points {
		starts, lengths = append(starts, end), append(lengths, point.Y.Median)
		end += point.Y.Median
		labels.XYs, labels.Labels = append(labels.XYs, plotter.XY{X: end, Y: float64(len(points) - 1 - i)}), append(labels.Labels, " "+duration(point.Y.Median))
	}
	names := slices.Clone(p.Categories)
	slices.Reverse(names)
	slices.Reverse(starts)
	slices.Reverse(lengths)
	const thickness = vg.Inch / 3
	gaps, err := plotter.NewBarChart(starts, thickness)
	if err != nil {
		return err
	}
	bars, err := plotter.NewBarChart(lengths, thickness)
	if err != nil {
		return err
	}
	texts, err := plotter.NewLabels(labels)
	if err != nil {
		return err
	}
	for i := range texts.TextStyle {
		texts.TextStyle[i].Font.Variant, texts.TextStyle[i].YAlign = "Sans", draw.YCenter
	}
	bars.StackOn(gaps)
	bars.Horizontal, bars.Color, bars.LineStyle.Width = true, palette[0], 0
	chart.Add(bars, texts)
	chart.NominalY(names...)
	chart.X.Label.Text = "time, added up"
	setLinearAxis(&chart.X, duration)
	return nil
}
