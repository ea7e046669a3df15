package dates

import (
	"testing"
	"time"
	_ "time/tzdata"
)

func TestSpellingsOfOneTime(t *testing.T) {
	want := time.Date(2024, time.March, 14, 18, 30, 0, 0, time.UTC)
	for _, text := range []string{
		"2024-03-14T18:30:00Z", "2024-03-14t18:30:00z", "2024-03-14 18:30", "2024/3/14 18:30:00.000", "2024.03.14 18.30.00",
		"2024-03-15T00:00:00+05:30", "2024-03-14 19:30:00 +0100", "2024-03-14 13:30:00-05", "2024-03-14 18:30:00,000 UTC",
		"2024-03-14 19:30:00 +0100 CET", "2024-03-14T19:30:00+01:00[Europe/Paris]", "2024-03-14 11:30 PDT",
		"Thu, 14 Mar 2024 18:30:00 GMT", "Thu Mar 14 18:30:00 UTC 2024", "Thu Mar 14 19:30:00 2024 +0100",
		"Thu Mar 14 2024 19:30:00 GMT+0100 (Central European Time)", "14/Mar/2024:18:30:00 +0000",
		"March 14th, 2024 at 6:30 p.m.", "Thursday, March 14, 2024 6:30:00\u202fPM", "14-Mar-24 18:30", "2024年3月14日 18:30",
		"20240314T183000Z", "20240314183000", "1710441000", "1710441000.0", "1710441000000", "1710441000000000",
		"1710441000000000000", "1.710441E+09",
	} {
		c := Calendar{}
		if got, err := c.Parse(text); err != nil || !got.Equal(want) {
			t.Errorf("%q gives %v, %v", text, got, err)
		}
	}
}

func TestTimes(t *testing.T) {
	chicago, err := time.LoadLocation("America/Chicago")
	if err != nil {
		t.Fatal(err)
	}
	for _, tc := range []struct {
		text     string
		calendar Calendar
		want     string
	}{
		{"20240314", Calendar{}, "2024-03-14 00:00:00"},
		{"0", Calendar{}, "1970-01-01 00:00:00"},
		{"-1604188800", Calendar{}, "1919-03-03 00:00:00"},
		{"5000", Calendar{Unit: Milliseconds}, "1970-01-01 00:00:05"},
		{"03/03/2024 12:05 AM", Calendar{}, "2024-03-03 00:05:00"},
		{"01/02/69", Calendar{Order: DayFirst}, "1969-02-01 00:00:00"},
		{"01/02/68", Calendar{Order: MonthFirst}, "2068-01-02 00:00:00"},
		{"01/02/03", Calendar{Order: YearFirst}, "2001-02-03 00:00:00"},
		{"2024-01-01 12:00 CST", Calendar{Zone: chicago}, "2024-01-01 18:00:00"},
		{"2024-03-14 25:00", Calendar{}, ""},
		{"2024-03-14 13:00 PM", Calendar{}, ""},
		{"2024-03", Calendar{}, ""},
		{"18:30", Calendar{}, ""},
		{"1e99", Calendar{}, ""},
		{"########", Calendar{}, ""},
	} {
		got, err := tc.calendar.Parse(tc.text)
		if (err != nil) != (tc.want == "") || (err == nil && got.UTC().Format(time.DateTime) != tc.want) {
			t.Errorf("%q gives %v, %v; want %q", tc.text, got, err, tc.want)
		}
	}
}

func FuzzTime(f *testing.F) {
	for _, seed := range []string{"Thu, 14 Mar 2024 18:30:00 GMT", "3/14/24 6:30 pm", "1710441000.5", "20240314T183000+01"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		c := Calendar{Order: DayFirst}
		if got, err := c.Parse(text); err == nil && (got.Year() < -7000 || got.Year() > 10_000) {
			t.Fatalf("%q gives %v", text, got)
		}
	})
}
