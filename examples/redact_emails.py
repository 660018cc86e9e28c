import re

from gateway import Call, Next, Outcome, Plugin, Reply, Settings


class RedactEmails(Plugin):
    class Config(Settings):
        placeholder: str = "[email]"

    async def handle(self, call: Call, proceed: Next) -> Reply:
        for message in call.body.get("messages") or []:
            if isinstance(text := message.get("content"), str):
                message["content"] = re.sub(r"[\w.+-]{1,64}@[\w.-]{3,255}", self.config.placeholder, text)

        async def report(outcome: Outcome) -> None:
            print(call.id, outcome.ending, (outcome.answer or {}).get("usage"))

        call.on_end(report)
        reply = await proceed(call)
        reply.headers["x-redacted"] = "emails"
        return reply
