package events

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
)

// A Duration is a setting that is a length of time, such as Duration(time.Hour).
type Duration time.Duration

// The two settings of a group's history that are no length of time.
const (
	NoHistory  Duration = -1
	AllHistory Duration = math.MaxInt64
)

// The default and the range of a group's replica timeout.
const (
	DefaultReplicaTimeout = Duration(30 * time.Second)

	minReplicaTimeout = Duration(time.Second)
	maxReplicaTimeout = Duration(day)
)

const day = 24 * time.Hour

// UnmarshalText reads "none", "all", or a length of time such as "90s", "1h30m" or "7d".
// A length of zero is "none".
func (d *Duration) UnmarshalText(text []byte) error {
	parsed, ok := parseDuration(string(text))
	if !ok {
		return fmt.Errorf("%s is not none, all, or a length of time such as 90s, 12h or 7d", quote(string(text)))
	}
	*d = parsed
	return nil
}

func parseDuration(text string) (Duration, bool) {
	switch text = keyword(text); text {
	case "none":
		return NoHistory, true
	case "all":
		return AllHistory, true
	}
	var days uint64
	if number, rest, found := strings.Cut(text, "d"); found {
		var err error
		if days, err = strconv.ParseUint(number, 10, 16); err != nil {
			return 0, false
		}
		if text = rest; rest == "" {
			text = "0"
		}
	}
	rest, err := time.ParseDuration(text)
	total := time.Duration(days)*day + rest
	if total == 0 {
		return NoHistory, err == nil && rest == 0
	}
	return Duration(total), err == nil && rest >= 0 && total > 0
}

// String returns the form that UnmarshalText reads.
func (d Duration) String() string {
	switch length := time.Duration(d); {
	case d == NoHistory, d == 0:
		return "none"
	case d == AllHistory:
		return "all"
	case length%day == 0 && length/day <= math.MaxUint16:
		return fmt.Sprintf("%dd", length/day)
	default:
		return length.String()
	}
}

// MarshalText writes what String returns.
func (d Duration) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

func (d Duration) isReplicaTimeout() bool { return minReplicaTimeout <= d && d <= maxReplicaTimeout }
