package report

import (
	"bytes"
	"fmt"
	"html/template"
	"image/color"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"

	"github.com/keygrove/keygrove/internal/compare"
	"github.com/keygrove/keygrove/tree"
)

// A chart is drawn from numbers only, so its SVG holds none of a user's text.
type chart struct {
	Title, Caption string
	Legend         bool
	plot           *plot.Plot
}

func charts(r *compare.Report) []*chart {
	if r.Winner == "" {
		return nil
	}
	timed := r.Findings.InOrder() && r.To.Unix() > r.From.Unix() && !r.Results[0].Timeline[0].End.IsZero()
	axis, ticks := "by number of changes", roundTicks("")
	if timed {
		axis, ticks = "by time (UTC)", calendarTicks
	}
	mean := newChart("Cost over time", "Mean keys sent for a change, "+axis, ticks, "")
	spread := newChart("Distribution of cost", "Share of changes, by keys sent", roundTicks(""), "%")
	total := newChart("Keys sent so far", "Running total, "+axis, ticks, "")
	members := newChart("Members", "In all groups, "+axis, ticks, "")
	members.Legend = false

	for i, x := range r.Results {
		var means, totals, sizes plotter.XYs
		var changes, keys float64
		for _, p := range x.Timeline {
			changes, keys = changes+float64(p.Changes), keys+float64(p.Keys)
			at := changes
			if timed {
				at = float64(p.End.UnixMilli()) / 1000
			}
			means = append(means, plotter.XY{X: at, Y: float64(p.Keys) / float64(p.Changes)})
			totals = append(totals, plotter.XY{X: at, Y: keys})
			sizes = append(sizes, plotter.XY{X: at, Y: float64(p.Members)})
		}
		// Start and end on the axis, so that each outline is closed.
		shares := plotter.XYs{{X: 0, Y: 0}}
		for keys, n := range append(x.Histogram[:len(x.Histogram):len(x.Histogram)], 0) {
			shares = append(shares, plotter.XY{X: float64(keys), Y: 100 * float64(n) / changes})
		}

		style := lineStyle(x.Algorithm)
		mean.line(means, style)
		total.line(totals, style)
		bars := spread.line(shares, style)
		bars.StepStyle, bars.FillColor = plotter.MidStep, tint(colours[x.Algorithm])
		if i == 0 {
			members.line(sizes, draw.LineStyle{Color: inkColour, Width: lineWidth}).FillColor = tint(inkColour)
		}
	}
	return []*chart{mean, spread, total, members}
}

func newChart(title, caption string, xTicks plot.TickerFunc, yUnit string) *chart {
	p := plot.New()
	p.X.Tick.Marker, p.Y.Tick.Marker = xTicks, roundTicks(yUnit)
	for _, axis := range []*plot.Axis{&p.X, &p.Y} {
		axis.Tick.Label.Font = font.Font{Typeface: "Liberation", Variant: "Sans", Size: 9}
		axis.Tick.Label.Color = inkColour
		axis.Color, axis.Tick.Color, axis.Tick.Length, axis.Padding = gridColour, gridColour, 4, 0
	}
	p.Y.Min, p.Y.Color = 0, color.Transparent
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color, grid.Horizontal.Width = nil, gridColour, 0.6
	p.Add(grid)
	return &chart{Title: title, Caption: caption, Legend: true, plot: p}
}

func (c *chart) line(points plotter.XYs, style draw.LineStyle) *plotter.Line {
	line := &plotter.Line{XYs: points, LineStyle: style}
	c.plot.Add(line)
	return line
}

// SVG draws the chart.
func (c *chart) SVG() (template.HTML, error) {
	const headroom = 1.06
	c.plot.Y.Max = max(c.plot.Y.Max*headroom, 1)
	canvas := vgsvg.New(vg.Points(380), vg.Points(200))
	c.plot.Draw(draw.Crop(draw.New(canvas), 2, -6, 2, -4))
	var out bytes.Buffer
	if _, err := canvas.WriteTo(&out); err != nil {
		return "", err
	}
	_, element, _ := bytes.Cut(out.Bytes(), []byte("<svg"))
	return template.HTML("<svg" + string(element)), nil //nolint:gosec // The SVG writer escapes its labels.
}

// The colours are Okabe and Ito's, which colour-blind readers can tell apart.
var colours = map[tree.Algorithm]color.RGBA{
	tree.Balanced: {0x55, 0x5e, 0x68, 0xff},
	tree.Alg1:     {0xe6, 0x9f, 0x00, 0xff},
	tree.Alg2:     {0xcc, 0x79, 0xa7, 0xff},
	tree.Alg3:     {0x00, 0x72, 0xb2, 0xff},
	tree.Alg4:     {0x56, 0xb4, 0xe9, 0xff},
	tree.Reshape:  {0x00, 0x9e, 0x73, 0xff},
}

const lineWidth = 1.4

var (
	inkColour  = color.RGBA{0x5b, 0x66, 0x70, 0xff}
	gridColour = color.RGBA{0xe3, 0xe7, 0xea, 0xff}
)

// dashed picks the algorithms whose lines would hide those of Alg. 1 and 3.
func dashed(a tree.Algorithm) bool { return a == tree.Alg2 || a == tree.Alg4 }

func lineStyle(a tree.Algorithm) draw.LineStyle {
	style := draw.LineStyle{Color: colours[a], Width: lineWidth}
	if dashed(a) {
		style.Dashes = []vg.Length{3.5, 2.5}
	}
	return style
}

func cssColour(a tree.Algorithm) string {
	c := colours[a]
	return fmt.Sprintf("#%02x%02x%02x", c.R, c.G, c.B)
}

func tint(c color.RGBA) color.Color { return color.NRGBA{c.R, c.G, c.B, 0x18} }
