package compare

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/keygrove/keygrove/internal/tracefile/trace"
	"github.com/keygrove/keygrove/tree"
)

func everyAlgorithm(windows ...time.Duration) Config {
	return Config{Algorithms: tree.Algorithms(), Baseline: tree.Balanced, Windows: windows}
}

func tryFile(ctx context.Context, file io.Reader, c Config) (*Report, error) {
	return Run(ctx, FromTrace(trace.NewReader("f", file, trace.Options{DefaultOrder: trace.AsInFile}).Rows()), c)
}

func runText(t *testing.T, text string, c Config) *Report {
	t.Helper()
	r, err := tryFile(t.Context(), strings.NewReader(text), c)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

// In a balanced tree the joins replace 0, 1, 2 and 2 inner keys, and the leave 1.
const fourMembers = `time,op,member
0,join,a
1,join,b
2,join,c
10,join,d
11,leave,a
`

func TestFiguresOfASmallGroup(t *testing.T) {
	r := runText(t, fourMembers, everyAlgorithm())
	x := r.Result(tree.Balanced)
	got := fmt.Sprint(x.Joins, x.Leaves, x.Messages, x.Keys, x.JoinCost, x.LeaveCost, x.P99, x.Worst, x.Height, x.Histogram)
	if want := "4 1 5 6 2.25 1 2 2 2 [1 2 2]"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	if r.ClassicLKH != (Cost{5, 12, x.Bytes + 6*32}) {
		t.Errorf("classic LKH sends %+v", r.ClassicLKH)
	}
	if r.PerMember.Messages != 1+2+3+4+3 || r.PeakMembers != 4 || r.To.Sub(r.From) != 11*time.Second {
		t.Errorf("got %+v and %+v", r.PerMember, r.Summary)
	}
	for _, other := range r.Results {
		if want := float64(other.Keys)/6 - 1; math.Abs(other.Change-want) > 1e-9 || other.Keys < r.Result(r.Winner).Keys {
			t.Errorf("%s sends %d keys, a change of %v, and %s wins", other.Algorithm, other.Keys, other.Change, r.Winner)
		}
	}
}

func TestEntropyGapOfThreeEqualMembers(t *testing.T) {
	x := runText(t, "op,member\njoin,a\njoin,b\njoin,c\n"+strings.Repeat("rotate,\n", 3000), everyAlgorithm()).Result(tree.Balanced)
	if want := 5.0/3 - math.Log2(3); math.Abs(x.EntropyGap-want) > 0.001 {
		t.Errorf("depth %v less entropy %v is %v, want %v", x.MeanDepth, x.Entropy, x.EntropyGap, want)
	}
}

func TestBatchWindows(t *testing.T) {
	x := runText(t, fourMembers, everyAlgorithm(time.Second, 5*time.Second, time.Hour)).Result(tree.Balanced)
	var got []string
	for _, b := range x.Batches {
		got = append(got, fmt.Sprintf("%s %d %d %.2f", b.Window, b.Messages, b.Keys, b.Saved))
	}
	if want := []string{"1s 5 6 0.00", "5s 2 4 0.33", "1h 1 2 0.67"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	_, err := tryFile(t.Context(), strings.NewReader("op,member\njoin,a"), everyAlgorithm(time.Second))
	if !errors.Is(err, ErrNoTimes) {
		t.Errorf("without times: %v", err)
	}
}

func TestBadRowsAreFoundAndCostNothing(t *testing.T) {
	r := runText(t, `time,op,member,id
5,join,a,1
6,join,a,
4,leave,x,
7,join,b,
8,leave,b,
9,join,b,1
9,hop,b,
`, everyAlgorithm())
	var found []string
	for _, f := range r.Findings.List() {
		found = append(found, fmt.Sprint(f.Kind, f.At))
	}
	want := []string{"already_member[3]", "out_of_order[4]", "unknown_member[4]", "duplicate[7]", "bad_op[8]"}
	if !slices.Equal(found, want) || r.Applied != 3 || r.Duplicates != 1 {
		t.Errorf("got %q and %+v", found, r.Summary)
	}
	for _, x := range r.Results {
		if x.Joins != 2 || x.Leaves != 1 || x.Rejected != 3 || x.Keys != 1 {
			t.Errorf("got %+v", x)
		}
	}
}

func TestTrafficDoesNotChooseTheAlgorithm(t *testing.T) {
	plain := runText(t, fourMembers, everyAlgorithm())
	configured := runText(t, "op,member,algorithm\nconfigure,,reshape\n"+fourMembers, everyAlgorithm())
	for i, x := range configured.Results {
		if x.Cost != plain.Results[i].Cost {
			t.Errorf("%s costs %+v, and %+v without the configure", x.Algorithm, x.Cost, plain.Results[i].Cost)
		}
	}
	if g := configured.Groups[0]; g.Current != tree.Reshape || g.Command != "keygrove configure --group default --algorithm "+string(g.Winner) {
		t.Errorf("got %+v", g)
	}
}

func TestReshapeIsNotOfferedWithoutBackwardSecrecy(t *testing.T) {
	text := "op,member,backward_secrecy\nconfigure,,off\n"
	for i := range 64 {
		text += fmt.Sprintf("join,%d\n", i)
	}
	r := runText(t, text, everyAlgorithm())
	if r.Groups[0].Winner == tree.Reshape || len(r.Notes) != 1 || r.PerMember.Messages != 64 {
		t.Errorf("got %+v, %q, %+v", r.Groups, r.Notes, r.PerMember)
	}
}

func TestATieKeepsTheAlgorithmInUse(t *testing.T) {
	r := runText(t, "op,member,algorithm\nconfigure,,alg2\njoin,a\njoin,b", everyAlgorithm())
	if r.Groups[0].Winner != tree.Alg2 {
		t.Errorf("got %+v", r.Groups[0])
	}
}

func TestTimelineIsBoundedAndComplete(t *testing.T) {
	for _, changes := range []int64{1, maxPeriods, maxPeriods + 1, 4097, 100_000} {
		var line timeline
		for range changes {
			line.add(&change{}, 3)
		}
		var sum Period
		periods := line.finish()
		for _, p := range periods {
			sum.extend(p)
		}
		if len(periods) > maxPeriods || sum.Changes != changes || sum.Keys != 3*changes {
			t.Errorf("%d changes give %d periods with %+v", changes, len(periods), sum)
		}
	}
}

func TestPercentile(t *testing.T) {
	h := Histogram{0, 98, 1, 0, 1}
	if p99, worst := h.percentile(99), h.percentile(100); p99 != 2 || worst != 4 {
		t.Errorf("got %d and %d", p99, worst)
	}
}

func TestCancelStopsARun(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	c := everyAlgorithm()
	c.Progress = func(int64) { cancel() }
	if _, err := tryFile(ctx, churn(t, 10, math.MaxInt32), c); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}
