package rfc9111

import (
	"net/http"
	"strings"
	"time"
)

const (
	rfc850 = "Monday, 02-Jan-06 15:04:05 GMT"
	// earliestYear stands for the present on a machine whose clock is unset.
	earliestYear = 2026
)

// ParseDate reads an HTTP date (RFC 9110, 5.6.7) in any letter case (RFC 9111, 4.2).
func ParseDate(field string) (time.Time, bool) {
	if field == "" {
		return time.Time{}, false
	}
	if date, ok := parseUsualDate(field); ok {
		return date, true
	}
	return parseAnyDate(field)
}

// parseUsualDate takes only the form that servers send, several times faster than time.Parse.
func parseUsualDate(field string) (time.Time, bool) {
	const form, weekdays, months = "???, 00 ??? 0000 00:00:00 GMT", "MonTueWedThuFriSatSun", "JanFebMarAprMayJunJulAugSepOctNovDec"
	if len(field) != len(form) {
		return time.Time{}, false
	}
	for i := range len(form) {
		if c := field[i]; form[i] != '?' && c != form[i] && (form[i] != '0' || c < '0' || c > '9') {
			return time.Time{}, false
		}
	}
	pair := func(at int) int { return int(field[at]-'0')*10 + int(field[at+1]-'0') }
	month, day, minute, second := strings.Index(months, field[8:11]), pair(5), pair(20), pair(23)
	date := time.Date(100*pair(12)+pair(14), time.Month(month/3+1), day, pair(17), minute, second, 0, time.UTC)
	return date, strings.Index(weekdays, field[:3])%3 == 0 && month%3 == 0 && minute < 60 && second < 60 && date.Day() == day
}

func parseAnyDate(field string) (time.Time, bool) {
	if zone := len(field) - len("GMT"); zone > 0 && !strings.HasSuffix(field, "GMT") && strings.EqualFold(field[zone:], "GMT") {
		field = field[:zone] + "GMT"
	}
	field = strings.Replace(field, "23:59:60", "23:59:59", 1) // a leap second
	for _, layout := range [...]string{http.TimeFormat, rfc850, time.ANSIC} {
		date, err := time.Parse(layout, field)
		if err != nil || !spelt(field, date, layout) {
			continue
		}
		if layout == rfc850 {
			date = inNearestCentury(date)
		}
		return date, true
	}
	return time.Time{}, false
}

// spelt rules out what time.Parse lets through: fractions, lost digits and more spaces.
func spelt(field string, date time.Time, layout string) bool {
	length := len(layout)
	if layout == rfc850 {
		length += strings.IndexByte(field, ',') - len("Monday")
	}
	return len(field) == length && strings.Contains(field, date.Format(" 15:04:05 "))
}

// inNearestCentury puts a year of two digits at most 50 years ahead.
func inNearestCentury(date time.Time) time.Time {
	latest := max(time.Now().Year(), earliestYear) + 50
	return date.AddDate(latest-(latest-date.Year())%100-date.Year(), 0, 0)
}
