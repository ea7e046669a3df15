package simulate

import (
	"math"

	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"
)

// Estimate is a mean over runs, with its 95% confidence interval Mean ± Margin.
// A single run gives no interval, and its Margin is 0.
type Estimate struct {
	Mean, Margin float64
}

// sample holds one value for each run. Runs are independent; the changes within
// a run are not.
type sample []float64

func (s *sample) add(value float64) { *s = append(*s, value) }

func (s *sample) estimate() Estimate {
	mean, deviation := stat.MeanStdDev(*s, nil)
	n := float64(len(*s))
	if n < 2 {
		return Estimate{Mean: mean}
	}
	t := distuv.StudentsT{Sigma: 1, Nu: n - 1}.Quantile(0.975)
	return Estimate{Mean: mean, Margin: t * deviation / math.Sqrt(n)}
}
