package compare

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/testkit/ledgertest"
	"github.com/keygrove/keygrove/internal/tracefile/trace"
)

// The totals are in the order of tree.Algorithms. Reshape's are as released, and the others
// are an independent model's.
func TestTotalsOnRealTraces(t *testing.T) {
	dir := os.Getenv("KEYGROVE_TRACES")
	if dir == "" {
		t.Skip("set KEYGROVE_TRACES to the folder of the real traces")
	}
	for name, totals := range map[string][6]int64{
		"tor-relays":       {4006495, 3926830, 3912661, 3730728, 3765564, 1947572},
		"kubernetes-teams": {101699, 95049, 95275, 88441, 88527, 51177},
		"duraspace-irc":    {134653, 116420, 115298, 90970, 89750, 56823},
		"us-congress":      {88431, 85965, 85854, 82233, 82081, 51001},
	} {
		t.Run(name, func(t *testing.T) {
			file, err := os.Open(filepath.Join(dir, name+".csv.gz"))
			if err != nil {
				t.Fatal(err)
			}
			defer func() { _ = file.Close() }()
			r, err := tryFile(t.Context(), file, everyAlgorithm())
			if err != nil {
				t.Fatal(err)
			}
			for i, x := range r.Results {
				if x.Keys != totals[i] {
					t.Errorf("%s sends %d keys, want %d", x.Algorithm, x.Keys, totals[i])
				}
			}
		})
	}
}

func TestBytesAreWhatACoordinatorWrites(t *testing.T) {
	const members, changes = 40, 100
	r, err := tryFile(t.Context(), churn(t, members, changes), everyAlgorithm())
	if err != nil {
		t.Fatal(err)
	}
	for _, x := range r.Results {
		log := ledgertest.New(t, 1)
		log.Publish("simulated", `{"op":"configure","algorithm":"`+string(x.Algorithm)+`"}`)
		for row, err := range trace.NewReader("f", churn(t, members, changes), trace.Options{}).Rows() {
			if err != nil {
				t.Fatal(err)
			}
			log.PublishEvent(row.Group, row.Event)
			log.Commit()
		}
		var messages, bytes int64
		for _, record := range log.Rekey {
			if _, isRekey := events.DefaultNamespace.Group(events.TopicRekey, record.Subject); isRekey {
				messages, bytes = messages+1, bytes+int64(len(record.Data))
			}
		}
		if x.Messages != messages || x.Bytes != bytes {
			t.Errorf("%s: reported %+v, but the log has %d bytes in %d messages", x.Algorithm, x.Cost, bytes, messages)
		}
	}
}
