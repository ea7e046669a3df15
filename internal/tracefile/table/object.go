package table

import (
	"encoding/json"
	"strings"
)

// splitObject makes a row of a JSON object.
func splitObject(object string) (Row, error) {
	top := Row{JSON: object, Cells: []string{}}
	var nested Row
	err := top.addFields(object, "", &nested, maxDepth)
	top.Headings, top.Cells, top.Nested = append(top.Headings, nested.Headings...), append(top.Cells, nested.Cells...), len(nested.Cells)
	return top, err
}

// addFields reads token by token, because decoding to a map would hide a key given twice.
func (r *Row) addFields(object, prefix string, nested *Row, depth int) error {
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
		if raw[0] == '{' && depth > 0 {
			if err := nested.addFields(string(raw), prefix+key+".", nested, depth-1); err != nil {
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
