package trace

import (
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/itchyny/gojq"

	"github.com/keygrove/keygrove/internal/tracefile/input"
	"github.com/keygrove/keygrove/internal/tracefile/table"
)

// maxResults bounds what a query may make of one row.
const maxResults = 1 << 16

// A selector is a heading or, if it starts with "." or "(", a jq query.
type selector struct {
	text string
	code *gojq.Code
	err  error // of compiling the query; ignored if a column has this heading
}

func newSelector(text string) selector {
	s := selector{text: text}
	if s.isQuery() {
		query, err := gojq.Parse(text)
		if err == nil {
			s.code, err = gojq.Compile(query)
		}
		if err != nil {
			s.err = fmt.Errorf("%s is not a jq query: %w", input.Quote(text), err)
		}
	}
	return s
}

func (s selector) isQuery() bool {
	return strings.HasPrefix(s.text, ".") || strings.HasPrefix(s.text, "(")
}

func sameHeading(heading, given string) bool {
	return strings.EqualFold(strings.TrimSpace(heading), given)
}

// reads reports whether the selector refers to a column: a query does if it has each key of its path.
func (s selector) reads(heading string) bool {
	if !s.isQuery() {
		return s.text != "" && sameHeading(heading, s.text)
	}
	return !slices.ContainsFunc(strings.Split(strings.ToValidUTF8(heading, "?"), "."), func(key string) bool {
		return !strings.Contains(s.text, key) || !regexp.MustCompile(`[."]`+regexp.QuoteMeta(key)+`(\W|$)`).MatchString(s.text)
	})
}

// A document is a row as a query sees it. It is made when the first query needs it.
type document struct {
	row   *table.Row
	value map[string]any
}

func (d *document) get() map[string]any {
	if d.value != nil {
		return d.value
	}
	d.value = map[string]any{}
	if d.row.JSON == "" {
		for i, heading := range d.row.Headings {
			d.value[strings.TrimSpace(heading)] = cell(d.row.Cells, i)
		}
		return d.value
	}
	decoder := json.NewDecoder(strings.NewReader(d.row.JSON))
	decoder.UseNumber()
	_ = decoder.Decode(&d.value) // the table has parsed it
	return d.value
}

// run returns a query's results. The items of a list count as results.
func (s selector) run(d *document) (results []any, err error) {
	for outputs := s.code.Run(d.get()); len(results) <= maxResults; {
		switch output, more := outputs.Next(); output := output.(type) {
		case error:
			return nil, fmt.Errorf("the query %s fails: %s", input.Quote(s.text), input.Quote(output.Error()))
		case []any:
			results = append(results, output...)
		default:
			if !more {
				return results, nil
			}
			results = append(results, output)
		}
	}
	return nil, fmt.Errorf("the query %s has more than the limit of %d results", input.Quote(s.text), maxResults)
}

// cellText writes a query's result as the table writes a JSON value.
func cellText(result any) string {
	switch result := result.(type) {
	case nil:
		return ""
	case string:
		return result
	case []any, map[string]any:
		return table.NotScalar
	}
	text, _ := gojq.Marshal(result) // never fails
	return string(text)
}

// A condition is one --where: a query, or the values that a column must or must not have.
type condition struct {
	selector
	values  []string
	negated bool
}

func addCondition(conditions []condition, text string) ([]condition, error) {
	if s := newSelector(text); s.isQuery() {
		return append(conditions, condition{selector: s}), s.err
	}
	heading, value, ok := strings.Cut(text, "=")
	heading, negated := strings.CutSuffix(heading, "!")
	if heading = strings.TrimSpace(heading); !ok || heading == "" || strings.HasPrefix(value, "=") {
		return nil, errors.New(`give HEADING=VALUE, HEADING!=VALUE, or a jq query such as '.outcome.result == "OK"'`)
	}
	i := slices.IndexFunc(conditions, func(c condition) bool { return sameHeading(c.text, heading) && c.negated == negated })
	if i < 0 {
		i, conditions = len(conditions), append(conditions, condition{selector: selector{text: heading}, negated: negated})
	}
	conditions[i].values = append(conditions[i].values, input.Plain(value))
	return conditions, nil
}

func (c condition) column(headings []string) int {
	return slices.IndexFunc(headings, func(heading string) bool { return sameHeading(heading, c.text) })
}

func (c condition) holds(d *document) (bool, error) {
	if !c.isQuery() {
		text := input.Plain(cell(d.row.Cells, c.column(d.row.Headings)))
		return slices.ContainsFunc(c.values, func(value string) bool { return strings.EqualFold(value, text) }) != c.negated, nil
	}
	results, err := c.run(d)
	for _, result := range results {
		// To jq, the text "False" is true.
		if _, ok := result.(bool); !ok && result != nil {
			return false, fmt.Errorf("the query %s of --where must give true or false: compare with ==", input.Quote(c.text))
		}
	}
	return slices.Contains(results, true), err
}
