package report

import (
	"math"
	"strconv"
	"time"

	"github.com/keygrove/keygrove/internal/base/text"

	"gonum.org/v1/plot"
)

// roundTicks marks an axis at a few whole multiples of 1, 2 or 5 times a power of ten.
func roundTicks(unit string) plot.TickerFunc {
	return func(low, high float64) []plot.Tick {
		const most = 6
		step := 1.0
		for i := 0; (high-low)/step > most; i++ {
			step *= []float64{2, 2.5, 2}[i%3]
		}
		var ticks []plot.Tick
		for value := math.Ceil(low/step) * step; value <= high; value += step {
			n, prefix := text.Scale(math.Abs(value)) // Abs turns -0 into 0
			ticks = append(ticks, plot.Tick{Value: value, Label: strconv.FormatFloat(n, 'f', -1, 32) + prefix + unit})
		}
		return ticks
	}
}

// calendarTicks marks an axis of Unix seconds at round times, in UTC.
func calendarTicks(low, high float64) []plot.Tick {
	const (
		most  = 6
		day   = 24 * 3600
		month = 30.44 * day
	)
	var ticks []plot.Tick
	mark := func(t time.Time, layout string) {
		if at := float64(t.Unix()); at >= low && at <= high {
			ticks = append(ticks, plot.Tick{Value: at, Label: t.UTC().Format(layout)})
		}
	}
	for _, step := range []int64{1, 5, 15, 30, 60, 120, 300, 900, 1800, 3600, 3 * 3600, 6 * 3600, day, 2 * day, 7 * day, 14 * day} {
		if (high-low)/float64(step) > most {
			continue
		}
		layout := "15:04"
		if step < 60 {
			layout = time.TimeOnly
		} else if step >= day {
			layout = "2 Jan"
		}
		for at := int64(low) / step * step; at <= int64(high); at += step {
			mark(time.Unix(at, 0), layout)
		}
		return ticks
	}

	var months int
	for _, months = range []int{1, 2, 3, 6, 12, 24, 60, 120, 240, 600, 1200, 2400, 6000, 12000, 24000} {
		if (high-low)/(float64(months)*month) <= most {
			break
		}
	}
	layout := "Jan 2006"
	if months >= 12 {
		layout = "2006"
	}
	years := max(months/12, 1)
	t := time.Date(time.Unix(int64(low), 0).UTC().Year()/years*years, time.January, 1, 0, 0, 0, 0, time.UTC)
	for ; float64(t.Unix()) <= high; t = t.AddDate(0, months, 0) {
		mark(t, layout)
	}
	return ticks
}
