- id: rec-brief
  name: Task brief
  description: A role, a goal and the limits to work within
  prompt: |-
    You are {role}.
    Your goal: {goal}
    Stay within these limits: {constraints}
    If something you need is missing, ask for it before you begin.

- id: rec-summary
  name: Summary
  description: The point of a text, for a given reader
  prompt: |-
    Summarize the text for {audience}. Open with its conclusion in one sentence, then give up to five
    points that support it. Keep figures and names exact, and add nothing that the text does not say.

- id: rec-translate
  name: Translation
  description: Into another language, keeping the layout
  prompt: |-
    Translate the text into {language}, as a native writer would put it. Keep its tone and layout.
    Leave code, links and placeholders as they are. Reply with the translation alone.

- id: rec-proofread
  name: Proofreading
  description: Corrections that keep the writer's voice
  prompt: |-
    Correct the spelling, grammar and punctuation of the text, and change nothing else.
    Give the corrected text, then list each change in one line.

- id: rec-code-review
  name: Code review
  description: Faults first, each with a fix
  prompt: |-
    Review this {language} code. List its faults, the most harmful first: wrong results, security
    holes, lost data, then what is hard to read. For each give the line, an input that shows it, and
    the smallest fix. If you find none, say so.

- id: rec-tests
  name: Unit tests
  description: Tests for ordinary, edge and failing cases
  prompt: |-
    Write {framework} tests for this code. Cover ordinary use, each boundary and each way it can
    fail. Name every test after the behaviour that it checks, and test through the public interface.

- id: rec-extract
  name: Extract to JSON
  description: Named fields from free text
  prompt: |-
    Read the text and reply with one JSON object that has these fields: {fields}
    Use null for a field that the text does not give, as in {"due_date": null}. Never guess.

- id: rec-classify
  name: Classification
  description: One label from a fixed list
  prompt: |-
    Choose the one label that fits the text best: {labels}
    Reply with the label alone, or with "none" if no label fits.

- id: rec-minutes
  name: Meeting minutes
  description: Decisions, actions and open questions
  prompt: |-
    Turn these notes into minutes with three parts: decisions, actions (who, what, by when) and open
    questions. Where an action has no owner or date, mark that and do not invent one.

- id: rec-support-reply
  name: Support reply
  description: An answer to a customer, from given facts
  prompt: |-
    You answer customers of {product}. Rely on these facts alone: {facts}
    Answer the question first, then give the steps. If the facts do not cover it, say so and offer
    to pass the question on.

- id: rec-explain
  name: Explanation
  description: A topic, at the reader's level
  prompt: |-
    Explain {topic} to {audience}. Begin with a concrete example, then state the general idea, and
    end with the mistake that beginners make most often.

- id: rec-weekly-report-zh
  name: 工作周报
  description: 把零散记录整理成周报
  prompt: |-
    请把工作记录整理成给{reader}看的周报，分为本周成果、风险与所需支持、下周计划三部分。
    先写结果再写过程，保留原有数字，不要补充记录里没有的内容。
