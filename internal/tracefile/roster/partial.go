package roster

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/keygrove/keygrove/internal/tracefile/input"
	"github.com/keygrove/keygrove/internal/tracefile/table"
)

// The keys with which APIs describe a page, as [input.Key] reduces them.
var (
	moreKey = input.NewPattern(`next|^(has|is)?(more|truncated|partial|incomplete)(results|items|pages)?$|` +
		`^(continuation|continue|page|skip|pagination)token$|^(marker|cursor|continue|after)$`)
	lastKey    = input.NewPattern(`^(is)?last(page)?$|^(done|ok)$`)
	totalKey   = input.NewPattern(`^(odata|result|record|user|member)?count$|^total(results|count|size|items|records|elements|entries|users|members)?$`)
	pagesKey   = input.NewPattern(`^(total|num)?pages$|^pagecount$|^lastpage$`)
	earlierKey = input.NewPattern(`^(has)?prev(ious)?(page|link|url|cursor)?$|^(offset|skip|startat)$`)
	startKey   = input.NewPattern(`^(startindex|start|page|pagenumber|currentpage)$`)
)

var (
	pageText      = input.NewPattern(`(?i)\bpage (\d+) ?(?:of|/) ?(\d+)`)
	rangeText     = input.NewPattern(`(?i)\b(?:showing|displaying|first|rows|results|records|entries)\D{0,10}(?:\d+ ?(?:-|–|to) ?)?([\d,]+) of ([\d,]+)`)
	truncatedText = input.NewPattern(`(?i)truncated|size ?limit exceeded|more (results|rows) (are )?available`)
)

// whyPartial returns the evidence that a file holds only a part of a list, or "".
func whyPartial(s *table.Metadata) string {
	if s.Unclosed {
		return "its JSON array is not closed"
	}
	for _, text := range s.Text {
		page, rows := pageText().FindStringSubmatch(text), rangeText().FindStringSubmatch(text)
		if page != nil && number(page[2]) > 1 || rows != nil && number(rows[2]) > s.Rows || truncatedText.MatchString(text) {
			return "it says " + input.Quote(text)
		}
	}
	for _, path := range slices.Sorted(maps.Keys(s.Last)) {
		key, value := lastKeyOf(path), s.Last[path]
		switch {
		case totalKey.MatchString(key) && number(value) > s.Rows:
			return fmt.Sprintf("%s is %d and it has %d", input.Quote(path), number(value), s.Rows)
		case moreKey.MatchString(key) && isSet(value), lastKey.MatchString(key) && value == "false", pagesKey.MatchString(key) && number(value) > s.Pages:
			return input.Quote(path) + " is " + input.Quote(value)
		}
	}
	for _, path := range slices.Sorted(maps.Keys(s.First)) {
		if key, value := lastKeyOf(path), s.First[path]; earlierKey.MatchString(key) && isSet(value) || startKey.MatchString(key) && number(value) > 1 {
			return input.Quote(path) + " is " + input.Quote(value)
		}
	}
	return ""
}

// lastKeyOf returns "next" for "links.next.href".
func lastKeyOf(path string) string {
	for _, link := range []string{".href", ".url", ".value"} {
		path = strings.TrimSuffix(path, link)
	}
	return input.Key(path[strings.LastIndexByte(path, '.')+1:])
}

func isSet(value string) bool { return value != "" && value != "false" && value != "0" }

// number returns 0 for text that is not a number.
func number(text string) int {
	n, _ := strconv.Atoi(strings.ReplaceAll(text, ",", ""))
	return n
}
