package table

import (
	"encoding/json"
	"strings"
)

// splitObject makes a row of a JSON object.
func splitObject(object string) (Row, error) {
	var f fields
	err := f.add(object, "", 0)
	top, nested := f.top, f.nested
	return Row{
		JSON: object, Nested: len(nested.Cells),
		Headings: append(top.Headings, nested.Headings...), Cells: append(append([]string{}, top.Cells...), nested.Cells...),
	}, err
}

// fields are those of an object, and of the objects inside it.
type fields struct{ top, nested Row }

// add reads token by token, because decoding to a map would hide a key given twice.
func (f *fields) add(object, prefix string, depth int) error {
	r := &f.top
	if depth > 0 {
		r = &f.nested
	}
	decoder := json.NewDecoder(strings.NewReader(object))
	if _, err := decoder.Token(); err != nil {
		return err
	}
	for decoder.More() {
		token, err := decoder.Token()
		if err != nil {
			return err
		}
		key, _ := token.(string)
		var raw json.RawMessage
		if err := decoder.Decode(&raw); err != nil {
			return err
		}
		value, err := valueText(raw)
		if err != nil {
			return err
		}
		r.Headings, r.Cells = append(r.Headings, prefix+key), append(r.Cells, value)
		if raw[0] == '{' && depth < maxDepth {
			if err := f.add(string(raw), prefix+key+".", depth+1); err != nil {
				return err
			}
		}
	}
	_, err := decoder.Token()
	return err
}

func valueText(raw json.RawMessage) (text string, err error) {
	switch raw[0] {
	case '"', 'n':
		err = json.Unmarshal(raw, &text)
		return text, err
	case '{', '[':
		return NotScalar, nil
	}
	return string(raw), nil
}
