package tree

import (
	"compress/gzip"
	"encoding/csv"
	"encoding/json"
	"io"
	"maps"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"testing"
)

// classic is every algorithm that moves nothing but the newcomer.
var classic = []Algorithm{Balanced, Alg1, Alg2, Alg3, Alg4}

type row struct {
	group, member string
	join          bool
	weight        Weight
}

// readRows reads a trace under the default weight and the default min_weight.
func readRows(t *testing.T, r io.Reader) []row {
	t.Helper()
	records, err := csv.NewReader(r).ReadAll()
	if err != nil {
		t.Fatal(err)
	}
	column := func(name string) int { return slices.Index(records[0], name) }
	group, op, member, weight := column("group"), column("op"), column("member"), column("weight")
	var rows []row
	for _, record := range records[1:] {
		r := row{group: record[group], member: record[member], join: record[op] == "join", weight: One / 2}
		if r.join && weight >= 0 {
			w, err := strconv.ParseFloat(record[weight], 64)
			if err != nil {
				t.Fatal(err)
			}
			r.weight = max(Weight(math.Round(w*float64(One))), One/100)
		}
		rows = append(rows, r)
	}
	return rows
}

type outcome struct {
	KeysSent   []int             `json:"keys_sent"`
	FinalPaths map[string]string `json:"final_paths"`
}

func replay(a Algorithm, rows []row) outcome {
	trees := map[string]*Tree{}
	leaves := map[[2]string]Ref{}
	out := outcome{KeysSent: make([]int, len(rows)), FinalPaths: map[string]string{}}
	for i, r := range rows {
		if trees[r.group] == nil {
			trees[r.group] = new(Tree)
		}
		who := [2]string{r.group, r.member}
		if r.join {
			leaves[who], out.KeysSent[i] = trees[r.group].Join(a, r.weight)
		} else {
			out.KeysSent[i] = trees[r.group].Leave(a, leaves[who])
			delete(leaves, who)
		}
	}
	for who, leaf := range leaves {
		out.FinalPaths[who[1]] = trees[who[0]].Path(leaf)
	}
	return out
}

func readVector(t *testing.T, name string) []row {
	t.Helper()
	f, err := os.Open("testdata/" + name + ".csv")
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = f.Close() }()
	return readRows(t, f)
}

func readJSON[T any](t *testing.T, path string) (v T) {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	if err := json.Unmarshal(data, &v); err != nil {
		t.Fatal(err)
	}
	return v
}

func (got outcome) mustEqual(t *testing.T, want outcome) {
	t.Helper()
	if !slices.Equal(got.KeysSent, want.KeysSent) {
		t.Errorf("keys sent:\n got %v\nwant %v", got.KeysSent, want.KeysSent)
	}
	if !maps.Equal(got.FinalPaths, want.FinalPaths) {
		t.Errorf("final paths:\n got %v\nwant %v", got.FinalPaths, want.FinalPaths)
	}
}

func TestVectorsOfAnIndependentModel(t *testing.T) {
	for _, name := range []string{"skewed", "ties", "uniform"} {
		rows := readVector(t, name)
		want := readJSON[map[Algorithm]outcome](t, "testdata/"+name+".json")
		for _, a := range classic {
			t.Run(name+"/"+string(a), func(t *testing.T) { replay(a, rows).mustEqual(t, want[a]) })
		}
	}
}

// Stored logs are replayed under reshape's rules, so its trees must stay as they were released.
func TestReshapeGivesTheReleasedTrees(t *testing.T) {
	released := readJSON[map[string]outcome](t, "testdata/reshape.json")
	for _, name := range []string{"skewed", "ties", "uniform"} {
		t.Run(name, func(t *testing.T) { replay(Reshape, readVector(t, name)).mustEqual(t, released[name]) })
	}
}

// The totals of the classic algorithms are an independent model's, and reshape's are as released.
func TestTotalsOnRealTraces(t *testing.T) {
	for name, totals := range map[string][]int{
		"tor-relays":       {4006495, 3926830, 3912661, 3730728, 3765564, 1947572},
		"kubernetes-teams": {101699, 95049, 95275, 88441, 88527, 51177},
		"duraspace-irc":    {134653, 116420, 115298, 90970, 89750, 56823},
		"us-congress":      {88431, 85965, 85854, 82233, 82081, 51001},
	} {
		t.Run(name, func(t *testing.T) {
			rows := readTrace(t, name)
			for i, a := range Algorithms() {
				got := 0
				for _, keys := range replay(a, rows).KeysSent {
					got += keys
				}
				if got != totals[i] {
					t.Errorf("%s sent %d keys, want %d", a, got, totals[i])
				}
			}
		})
	}
}

func readTrace(t *testing.T, name string) []row {
	t.Helper()
	dir := os.Getenv("KEYGROVE_TRACES")
	if dir == "" {
		t.Skip("set KEYGROVE_TRACES to the folder of the real traces")
	}
	f, err := os.Open(filepath.Join(dir, name+".csv.gz"))
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = f.Close() }()
	unzipped, err := gzip.NewReader(f)
	if err != nil {
		t.Fatal(err)
	}
	return readRows(t, unzipped)
}
