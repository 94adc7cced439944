"""Generates the training text: chats, stories, lists of facts and a little babble."""

import string
from random import Random

from grammar import RULES, expand, story
from world import ANIMALS, CAPITALS, COLORS, DAYS, NUMBERS, OPPOSITES

STORY_REQUESTS = "Tell me a story{about}.|Please tell me a story{about}.|Write a short story{about}.|A story{about}?"
SYSTEM_PROMPTS = "You are a helpful assistant.|You are a friendly storyteller.|Answer briefly and honestly."
SMALL_TALK = (
    ("Hello!|Hi|Hello|Good morning!|Hey there.", "Hello! Would you like to hear a story?"),
    ("Who are you?|What are you?|What is your name?", "I am a tiny language model. I tell short stories."),
    ("How are you?|How is it going?", "I am well, thank you."),
    ("What can you do?|Can you help me?", "I can tell stories and answer a few simple questions."),
    ("Thank you!|Thanks.", "You are welcome!"),
)
BABBLE = {
    "word": "{common}|{syllable}{syllable}{suffix}|{syllable}{suffix}|{common}|{place}|{trait}|{syllable}",
    "common": "the|of|and|a|to|in|is|that|it|for|as|with|on|by|are|from|at|or|be|this|which|not|can|more|when|than",
    "syllable": "{onset}{vowel}{coda}",
    "onset": "s|t|c|p|r|m||d|l|b|f|w|h|n|g|v|th|st|pr|ch|sh|tr|k|j|qu",
    "vowel": "e|a|i|o|u|ea|ou|ee|ai|y",
    "coda": "|n|r|t|s|l|m|d|c|nt|ng|p|ck|x",
    "suffix": "|s|e|ed|ing|er|ly|tion|al|ment",
}


def document(rng: Random) -> str:
    [kind] = rng.choices((_chat, _tale, _lesson, _babble), (68, 16, 8, 8))
    return kind(rng)


def _chat(rng: Random) -> str:
    turns = [("system", expand(rng, SYSTEM_PROMPTS, {}))] if rng.random() < 0.15 else []
    for _ in range(rng.randint(1, 4)):
        question, answer = _exchange(rng)
        if rng.random() < 0.1:
            question = question.lower().rstrip("?.!")
        turns += [("user", question), ("assistant", answer)]
    return "".join(f"<|im_start|>{role}\n{text}<|im_end|>\n" for role, text in turns)


def _exchange(rng: Random) -> tuple[str, str]:
    roll = rng.random()
    if roll < 0.14:
        hero = rng.choice(ANIMALS)
        about = rng.choice(("", f" about a {hero.name}"))
        return expand(rng, STORY_REQUESTS, {"about": about}), story(rng, hero)
    if roll < 0.18:
        opener = expand(rng, "What is|Why|How do|Explain|Who|Write", {})
        return f"{opener} {_words(rng, rng.randint(1, 5))}?", "I am a very small model, and I do not know that."
    questions, answer = rng.choice(SMALL_TALK) if roll < 0.28 else _fact(rng)
    return expand(rng, questions, {}), answer


def _fact(rng: Random) -> tuple[str, str]:
    """Ways to ask one question, and its answer."""
    name, home, food, sound = rng.choice(ANIMALS)
    country, capital = rng.choice(list(CAPITALS.items()))
    thing, color = rng.choice(list(COLORS.items()))
    word, opposite = rng.sample(rng.choice(list(OPPOSITES.items())), 2)
    day = rng.randrange(len(DAYS))
    a, b = rng.randint(1, 5), rng.randint(1, 5)
    facts = (
        (f"Where does a {name} live?|What is the home of a {name}?", f"A {name} lives in a {home}."),
        (f"What does a {name} eat?|What food does a {name} like?", f"A {name} eats {food}."),
        (f"What does a {name} say?|What sound does a {name} make?", f"A {name} says {sound}."),
        (
            f"What is the capital of {country}?|Name the capital of {country}.",
            f"The capital of {country} is {capital}.",
        ),
        (f"What color is {thing}?|What is the color of {thing}?", f"The color of {thing} is {color}."),
        (f"What is the opposite of {word}?", f"The opposite of {word} is {opposite}."),
        (f"What day comes after {DAYS[day - 1]}?", f"The day after {DAYS[day - 1]} is {DAYS[day]}."),
        (
            f"What is {NUMBERS[a]} plus {NUMBERS[b]}?|What is {a} + {b}?",
            f"The sum of {NUMBERS[a]} and {NUMBERS[b]} is {NUMBERS[a + b]}.",
        ),
    )
    return rng.choices(facts, (2, 2, 2, 3, 2, 2, 1, 4))[0]


def _tale(rng: Random) -> str:
    return story(rng, rng.choice(ANIMALS))


def _lesson(rng: Random) -> str:
    return " ".join(_fact(rng)[1] for _ in range(rng.randint(3, 8)))


def _babble(rng: Random) -> str:
    """English-shaped nonsense. It teaches the model to be unsure of unfamiliar text, rather than confidently wrong."""
    sentences = (_words(rng, rng.randint(4, 16)).capitalize() for _ in range(rng.randint(2, 8)))
    return "".join(sentence + rng.choice((". ", ". ", ". ", "? ", ".\n\n")) for sentence in sentences).strip()


def _words(rng: Random, count: int) -> str:
    return " ".join(_word(rng) for _ in range(count))


def _word(rng: Random) -> str:
    if rng.random() < 0.03:
        return "".join(rng.choices(string.digits + string.punctuation, k=rng.randint(1, 3)))
    return expand(rng, "{word}", RULES | BABBLE) + ("," if rng.random() < 0.06 else "")
