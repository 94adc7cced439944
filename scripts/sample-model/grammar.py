"""A small weighted grammar of stories."""

import re
from collections.abc import Mapping
from random import Random

from world import ANIMALS, DAYS, Animal

# Alternatives are split by "|"; "{name}" is a member of the cast or another rule.
RULES = {
    "story": "{opening} {habit} {trouble} {search} {meeting} {finding} {ending}"
    "|{opening} {trouble} {meeting} {search} {finding} {ending}"
    "|{opening} {habit} {outing} {meeting} {picnic} {ending}",
    "opening": "Once upon a time, a {trait} {animal} lived in a {home} near the {place}."
    "|There was once a {trait} {animal} whose {home} stood beside the {place}."
    "|Long ago, not far from the {place}, there lived a {trait} {animal}.",
    "habit": "Every {time}, the {animal} ate {food} and {pastime}.|The {animal} loved {food}, and often {pastime}.",
    "trouble": "One {weather} {time}, the {animal} lost a {look} {thing}."
    "|On {day}, the wind carried away the {animal}'s {look} {thing}.",
    "outing": "One {weather} {time}, the {animal} {went} to the {place} with a {look} {thing}.",
    "search": "The {animal} looked {where} and {where}, but the {thing} was not there."
    "|The {animal} {went} all the way to the {place}, feeling very {worried}.",
    "meeting": 'Then a {trait} {friend} came by. "{greeting}" said the {friend}. "{offer}"'
    '|Soon the {animal} met a {trait} {friend}. "{offer}" said the {friend}.',
    "finding": "Together they {went} to the {place}, and found the {thing} {where}."
    '|At last the {friend} saw the {thing} {where}. "{Sound}!" cried the {animal}.',
    "picnic": "They sat {where} and talked about the {place} until it was dark."
    "|They played with the {thing} {where}, and then they {pastime}.",
    "ending": "The {animal} was so {glad} that they shared some {food}. The end."
    "|From that day on, the {animal} and the {friend} were the best of friends."
    "|That night, the {animal} went home to the {home}, tired but {glad}.",
    "trait": "little|kind|brave|clever|sleepy|curious|gentle|young|shy|friendly|patient|careful|hungry|quiet",
    "place": "river|forest|village|mountain|garden|market|bridge|sea|mill|station|school|harbor|castle|library",
    "time": "morning|evening|day|afternoon|night",
    "weather": "sunny|rainy|cold|windy|warm|foggy|bright|stormy",
    "look": "red|blue|green|yellow|shiny|small|beautiful|heavy|special|new",
    "went": "walked|hurried|ran|wandered|traveled|marched",
    "pastime": "watched the clouds|sang a song|counted the stars|listened to the rain|played in the sun"
    "|thought about the world|painted a picture|danced in the light",
    "where": "{beside} the {landmark}",
    "beside": "under|behind|near|beside|in front of",
    "landmark": "tree|wall|gate|table|stone|fence|window|boat|tower|flowers|wagon|fountain",
    "worried": "sad|worried|lonely|tired|afraid",
    "glad": "happy|glad|proud|thankful|pleased",
    "greeting": "Hello!|Good day!|There you are!|What a surprise!",
    "offer": "I will come with you!|Let us go together!|I know the way!|You can count on me!",
    "day": "|".join(DAYS),
}
THINGS = ("ball", "hat", "key", "book", "bell", "kite", "scarf", "basket", "letter", "cup")


def story(rng: Random, hero: Animal) -> str:
    friend = rng.choice([animal for animal in ANIMALS if animal != hero])
    cast = {
        "animal": hero.name,
        "home": hero.home,
        "food": hero.food,
        "Sound": hero.sound.capitalize(),
        "friend": friend.name,
        "thing": rng.choice(THINGS),
    }
    return expand(rng, "{story}", RULES | cast)


def expand(rng: Random, pattern: str, rules: Mapping[str, str]) -> str:
    """Picks one alternative. Earlier ones are likelier, so the model has uneven odds to learn."""
    options = pattern.split("|")
    [chosen] = rng.choices(options, [1 / (rank + 3) for rank in range(len(options))])
    return re.sub(r"\{(\w+)\}", lambda match: expand(rng, rules[match[1]], rules), chosen)
