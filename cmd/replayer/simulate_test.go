package main

import (
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
)

func TestSimulateFollowsItsSeed(t *testing.T) {
	run := func(seed string) []resultRow {
		return resultRows(t, "", "simulate", "--members", "50", "--changes", "200", "--runs", "3", "--algorithms", "alg3,alg4", "--seed", seed)
	}
	first := run("1")
	if len(first) != 2 || first[0].JoinCost == 0 || first[0].LeaveCost == 0 || !slices.Equal(first, run("1")) || slices.Equal(first, run("2")) {
		t.Errorf("got %+v", first)
	}
}

func TestSimulatedTrafficComparesAsItsPageSays(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, changes := range []string{"9", "50"} { // the second run replaces the files of the first
		resultRows(t, "", "simulate", "--members", "8", "--changes", changes, "--write-trace", "t.csv.gz", "--html", "page.html")
	}
	page, err := os.ReadFile("page.html")
	if err != nil {
		t.Fatal(err)
	}
	for _, r := range resultRows(t, "", "compare", "--trace", "t.csv.gz", "--batch-window", "1m") {
		if r.Joins != 58 || r.Leaves != 50 || r.Rejected != 0 || !strings.Contains(string(page), "<td>"+strconv.Itoa(r.KeysSent)+"</td>") {
			t.Errorf("got %+v", r)
		}
	}
}

// That the figures agree with the paper's is tested in internal/compare/simulate.
func TestPaperTablesShowBothFigures(t *testing.T) {
	out := runWithInput(t, "", "simulate", "--paper", "--algorithms", "alg1", "--runs", "2")
	cells := regexp.MustCompile(`\d\.\d\d ±\d\.\d\d \((\d+\.\d\d\)\*?)`).FindAllStringSubmatch(out.stdout, -1)
	var got string
	for _, cell := range cells {
		got += cell[1]
	}
	if got != "7.42)7.32)13.19)*14.14)5.46)5.51)12.11)12.19)" || !strings.Contains(out.stdout, "misprint") {
		t.Errorf("got %+v", out)
	}
}
