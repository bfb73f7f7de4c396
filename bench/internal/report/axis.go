package report

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"gonum.org/v1/plot"
)

// timeSuffix ends the label of an axis in microseconds. Its ticks then carry their own units.
const timeSuffix = " (µs)"

// scale sets the axes' labels, ranges and ticks, once the chart has its data.
func (p Plot) scale(chart *plot.Plot) {
	var xIsTime, yIsTime bool
	chart.X.Label.Text, xIsTime = strings.CutSuffix(p.XLabel, timeSuffix)
	chart.Y.Label.Text, yIsTime = strings.CutSuffix(p.YLabel, timeSuffix)
	if p.LogX && chart.X.Min < chart.X.Max {
		chart.X.Scale = plot.LogScale{}
	}
	if ticks := p.ticksAtPoints(); xIsTime && p.LogX {
		setLogAxis(&chart.X, duration)
	} else if len(ticks) <= fewPoints {
		chart.X.Tick.Marker = ticks
	}
	label := abbreviate
	if yIsTime {
		label = duration
	}
	if p.LogY {
		setLogAxis(&chart.Y, label)
	} else {
		setLinearAxis(&chart.Y, label)
	}
}

func (p Plot) ticksAtPoints() (ticks plot.ConstantTicks) {
	for _, line := range p.Lines {
		for _, point := range line.Points {
			tick := plot.Tick{Value: point.X, Label: strconv.FormatFloat(point.X, 'f', -1, 64)}
			if p.Categories != nil {
				tick.Label = p.Categories[int(point.X)]
			}
			if !slices.Contains(ticks, tick) {
				ticks = append(ticks, tick)
			}
		}
	}
	return ticks
}

// setLogAxis widens an axis to round numbers. It labels 1, 2 and 5 times each power of ten, or over a wide range only the powers.
func setLogAxis(axis *plot.Axis, label func(float64) string) {
	labelled := []float64{1, 2, 5}
	if axis.Max > 1000*axis.Min {
		labelled = labelled[:1]
	}
	var ticks plot.ConstantTicks
	for power, done := math.Floor(math.Log10(axis.Min)), false; !done; power++ {
		for digit := 1.0; digit < 10 && !done; digit++ {
			tick := plot.Tick{Value: digit * math.Pow(10, power)}
			if slices.Contains(labelled, digit) {
				if tick.Label, done = label(tick.Value), tick.Value > axis.Max; tick.Value <= axis.Min {
					ticks = nil
				}
			}
			ticks = append(ticks, tick)
		}
	}
	axis.Scale, axis.Tick.Marker, axis.Min, axis.Max = plot.LogScale{}, ticks, ticks[0].Value, ticks[len(ticks)-1].Value
}

// setLinearAxis goes from zero in four to ten steps of 1, 2 or 5 times a power of ten.
func setLinearAxis(axis *plot.Axis, label func(float64) string) {
	if axis.Min, axis.Max = 0, 1.05*axis.Max; axis.Max <= 0 {
		axis.Max = 1
	}
	step := math.Pow(10, math.Floor(math.Log10(axis.Max)))
	switch {
	case axis.Max < 2*step:
		step /= 5
	case axis.Max < 5*step:
		step /= 2
	}
	var ticks plot.ConstantTicks
	for i := 0.0; i*step <= axis.Max; i++ {
		ticks = append(ticks, plot.Tick{Value: i * step, Label: label(i * step)})
	}
	axis.Tick.Marker = ticks
}

func abbreviate(v float64) string {
	switch {
	case v >= 1e6:
		return fmt.Sprintf("%.4gM", v/1e6)
	case v >= 1e3:
		return fmt.Sprintf("%.4gk", v/1e3)
	}
	return fmt.Sprintf("%.4g", v)
}

func duration(micros float64) string {
	switch {
	case micros == 0:
		return "0"
	case micros >= 999.5e3:
		return fmt.Sprintf("%.3g s", micros/1e6)
	case micros >= 999.5:
		return fmt.Sprintf("%.3g ms", micros/1e3)
	}
	return fmt.Sprintf("%.3g µs", micros)
}
