// Renders templates with Go's own text/template. record.py feeds it and keeps what it prints.
package main

import (
	"encoding/json"
	"os"
	"strings"
	"text/template"
)

// Whole JSON numbers stay integers, as they do in promptway.
func withIntegers(value interface{}) interface{} {
	switch typed := value.(type) {
	case json.Number:
		if whole, err := typed.Int64(); err == nil {
			return int(whole)
		}
		fraction, _ := typed.Float64()
		return fraction
	case []interface{}:
		exact := make([]interface{}, len(typed))
		for index, item := range typed {
			exact[index] = withIntegers(item)
		}
		return exact
	case map[string]interface{}:
		for key, item := range typed {
			typed[key] = withIntegers(item)
		}
	}
	return value
}

// The output, or nil for an error of any kind.
func render(source string, missingKey string, data interface{}) *string {
	parsed, err := template.New("main").Option("missingkey=" + missingKey).Parse(source)
	var output strings.Builder
	if err != nil || parsed.Execute(&output, data) != nil {
		return nil
	}
	text := output.String()
	return &text
}

func main() {
	var input struct {
		Data      interface{}
		Templates []string
	}
	decoder := json.NewDecoder(os.Stdin)
	decoder.UseNumber()
	if err := decoder.Decode(&input); err != nil {
		panic(err)
	}
	data := withIntegers(input.Data)
	encoder := json.NewEncoder(os.Stdout)
	encoder.SetEscapeHTML(false)
	for _, source := range input.Templates {
		encoder.Encode([]interface{}{source, render(source, "default", data), render(source, "error", data)})
	}
}
